"""Calibrate, replay and report."""
