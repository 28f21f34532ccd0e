"""The monitor's latched topics, which the gate obeys."""

FLAGS = ("waiting", "confirmed", "fault")
"""They are created in this order, so whoever has discovered `fault` knows whether the others exist.

A plain publisher of `fault` alone may stand in for the monitor.
"""
