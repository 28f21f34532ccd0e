"""Ways to find the invariant measure of a simulator, and to draw calibration paths from it."""
