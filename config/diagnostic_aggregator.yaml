# An example for diagnostic_aggregator, which puts every monitor and gate under /Robot/Behaviour:
#   ros2 run diagnostic_aggregator aggregator_node --ros-args --params-file diagnostic_aggregator.yaml
/**:
  ros__parameters:
    path: Robot
    behaviour:
      type: diagnostic_aggregator/GenericAnalyzer
      path: Behaviour
      # The status has the node's full name, such as /imcp_monitor or /robot2/imcp_gate.
      contains: ["/imcp_monitor", "/imcp_gate"]
      # Both report each second. After this many seconds of silence a node is shown as stale.
      timeout: 3.0
