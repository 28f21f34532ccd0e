"""Simulated plants, their faults, and samplers of invariant measures."""
