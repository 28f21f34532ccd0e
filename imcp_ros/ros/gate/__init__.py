"""`imcp_gate`: it stops the robot when the monitor says so."""
