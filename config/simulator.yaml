# The parameters of imcp_simulator, at their defaults.
/**:
  ros__parameters:
    # rotational publishes `state`. diff_drive publishes `odom`, and obeys `cmd_vel`.
    plant: rotational
    # Steps a second. With 0 it is the plant's own: 50 for rotational, 20 for diff_drive.
    rate: 0.0
    seed: 0
    # Faults, such as "bias:z=0.05" or "stall:left@2..5". They can be set while the node runs.
    # `imcp simulate --help` lists the kinds.
    fault: ""
    # diff_drive chooses its own commands, and publishes them on `cmd_vel`.
    self_drive: false
