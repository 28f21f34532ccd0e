# Options for `imcp calibrate drive/ --config calibrate.yaml`.
# A key is the name of an option, and `imcp calibrate --help` lists them all. The command line
# wins over this file. As on the command line, a relative path starts at the current folder.

# logs: [monday/, tuesday/]   # each is one run
output: robot.json
# report: robot.html

# Without these two, the signals that `imcp inspect` suggests are used.
# A bare topic takes its usual fields.
state:
  - /odom
input:
  - /cmd_vel

# What the names of a table's columns leave open.
# pose: [x, y, yaw]           # predicted in the body frame
# angle: [heading]            # wraps
# increment: [distance]       # drifts

alpha: 0.01                   # the share of healthy steps that may be violations
horizon: 10                   # the length of the tube, in steps
tube: joint                   # or linear, or lipschitz
false_alarms_per_hour: 1      # of the fault flag
# least_fault: [20%, twist/linear/x=0.05]   # smaller deviations are only changes

# start: 5                    # seconds from a log's first state sample
# end: 600
# episodes: 0-15,18           # of a LeRobot log
