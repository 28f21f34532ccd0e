"""One folder for each node, and beside them what the nodes share."""
