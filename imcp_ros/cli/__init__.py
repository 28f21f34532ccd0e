"""The `imcp` command: one file for each verb, and one error handler."""
