"""`imcp_monitor`: it judges a robot's topics, and publishes the verdicts."""
