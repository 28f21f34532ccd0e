"""Bags and tables to timed records."""
