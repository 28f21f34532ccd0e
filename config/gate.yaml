# The parameters of imcp_gate, at their defaults. They go in the same params_file as the monitor's.
/**:
  ros__parameters:
    # Where a confirmed fault is kept until the release. Empty keeps none, so a restart forgets it.
    state_file: ""
    # After so many seconds without a command, the gate commands zero. With 0 it never does.
    command_timeout: 0.0
    # Names the robot on /diagnostics.
    hardware_id: none
