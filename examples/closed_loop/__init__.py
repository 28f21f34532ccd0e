"""A drone that reports its height only when the schedule asks. docs/scheduling.md describes it."""
