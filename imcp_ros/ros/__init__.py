"""Thin nodes: parameters, topics and messages."""
