"""Judging samples against a calibration."""
