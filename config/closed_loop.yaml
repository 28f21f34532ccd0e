# The monitor of closed_loop.launch.py.
/**:
  ros__parameters:
    # The floor and the ceiling, which turn on ~/next_trigger.
    lower: 0.0
    upper: 2.0
    # The drone reports only when ~/next_trigger asks it to.
    triggered: true
    # Reports are few, so none may be lost.
    reliability: reliable
    # Seconds by which a report may be late.
    timeout: 2.0
