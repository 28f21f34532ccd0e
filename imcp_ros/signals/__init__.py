"""From message fields or columns to aligned state and input vectors."""
