"""Robots in MuJoCo, whose controllers fight their faults."""

import os

os.environ.setdefault("MUJOCO_GL", "disable")  # nothing is drawn
