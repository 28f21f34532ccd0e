"""`imcp_simulator`: it publishes a simulated plant."""
