# The parameters of imcp_monitor, at their defaults. Copy this file, and pass it as params_file.
/**:
  ros__parameters:
    # The quantile file that `imcp calibrate` wrote. Setting it on a running node loads the file.
    calibration: ""
    # The ONNX file or the module:function, if the quantile file was made with one.
    model: ""
    # Hold a confirmed fault until ~/reset is called.
    latch: false
    # Seconds without a judged step, after which the input is stale and ~/fault is true.
    # With 0 it is 0.5 s, or more where the topic is slow.
    timeout: 0.0
    # Seconds before and after a pause in which a robot that ignores its commands is no confirmed
    # fault. ~/fault still rises at once.
    pause_grace: 2.0
    # Names the robot on /diagnostics and in the records of incidents.
    hardware_id: none

    # The folder in which each fault leaves a bag and a summary. Empty turns that off.
    incident_dir: ""
    # The oldest records are removed when all together take more than this.
    incident_megabytes: 200.0

    # best_effort hears every publisher. reliable loses nothing, but hears only reliable ones.
    reliability: best_effort
    # Messages queued on each topic.
    depth: 1000

    # Limits or a tolerance turn on ~/next_trigger. Give one number, or one for each channel.
    # lower: [-1.0, -1.0, -.inf]
    # upper: [1.0, 1.0, .inf]
    # tolerance: 0.05
    # The state comes only when ~/next_trigger asks for it, so a scheduled wait is not stale input.
    triggered: false
