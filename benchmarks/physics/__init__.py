"""Robots in MuJoCo, whose controllers fight their faults."""
