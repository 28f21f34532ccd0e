"""The sizes past which input is refused. docs/commands.md states them."""

LARGEST = 1e60
"""A value past this size is invalid, and predictions saturate here, so that nothing overflows."""
MAX_CHANNELS = 256
MAX_HORIZON = 1000
MAX_LAGS = 32
MAX_QUANTILE_FILE_BYTES = 64 * 2**20
MAX_TABLE_BYTES = 4 * 2**30
MAX_TABLE_COLUMNS = 20_000
MAX_SELECTED_VALUES = 250_000_000
"""Messages times selected signals, in one log."""
PAUSE_GRACE = 2.0
"""Seconds around a pause in which no fault is confirmed. Drives need about 1.5 s to come back."""
