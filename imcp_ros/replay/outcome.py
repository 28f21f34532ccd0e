"""What `replay --json` says of one log. Keys that begin with _ serve the summary and the report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from imcp_ros.logs.reading import Loaded
from imcp_ros.monitor.batch import Fault, Verdicts
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.outages import outages
from imcp_ros.replay.spans import own_changes, stretches
from imcp_ros.replay.unjudged import reasons
from imcp_ros.signals.clock import CAUSES

Figures = dict[str, Any]
COUNTS = ("steps", "unknown", "paused", "violations")
_EVENTS = ("faults", "changes", "notices", "outages")
_DATES = (1e9, 4e9)
"""Unix seconds from 2001 to 2096. Other times count from a boot, or from a simulation's start."""


def outcome_of(calibration: Calibration, run: Loaded, verdicts: Verdicts) -> Figures:
    """Of one run. Times are seconds from its first state sample."""
    t, causes = verdicts.t, verdicts.causes
    episode = {} if run.episode is None else {"episode": run.episode}

    def times(**moments: float) -> Figures:
        return {key: round(float(moment) - run.origin, 6) for key, moment in moments.items()}

    def span(first: int, stop: int | None) -> Figures:
        """Where time jumped back meanwhile, it ends at the latest time that it reached."""
        within = t[first : None if stop is None else stop + 1]
        return episode | times(start=t[first], end=within[np.isfinite(within)].max())

    def described(event: Fault) -> Figures:
        return {
            **span(event.first, event.stop),
            **times(onset=min(event.onset, t[event.first])),
            "channels": list(event.suspects),
            "cleared": event.stop is not None,
            "reason": event.reason,
        }

    steps = int((causes < 0).sum())
    clocks = [t] if run.steps.arrival is None else [t, run.steps.arrival]
    origins = [float(clock[0] - t[0]) + run.origin for clock in clocks]
    return {
        "path": str(run.path),
        "steps": steps,
        "unknown": len(t) - steps - int((causes == CAUSES.index("repeated")).sum()),
        "paused": int((causes == CAUSES.index("paused")).sum()),
        "violations": int((verdicts.ratio > 1).sum()),
        "largest_ratio": float(np.nanmax(verdicts.ratio)) if steps else None,
        "faults": [described(fault) for fault in verdicts.faults],
        "changes": [described(change) for change in own_changes(verdicts)],
        "notices": [
            {**span(first, stop), "text": verdicts.notices[first]}
            for first, stop in stretches(verdicts.notices != "")
        ],
        "outages": [
            episode | times(start=start, end=end) | {"cause": cause, "topic": topic, "_reason": why}
            for start, end, cause, topic, why in outages(calibration, run, causes)
        ],
        "_unjudged": reasons(calibration, run, causes),
        "_runs": 1,
        "_episode": run.episode,
        "_date": next((origin for origin in origins if _DATES[0] < origin < _DATES[1]), None),
    }


def merged(outcomes: Sequence[Figures]) -> Figures:
    """Of a log, from those of its episodes."""
    if len(outcomes) == 1:
        return outcomes[0]
    ratios = [each["largest_ratio"] for each in outcomes if each["steps"]]
    return {
        "path": outcomes[0]["path"],
        **{key: sum(each[key] for each in outcomes) for key in COUNTS},
        "largest_ratio": max(ratios, default=None),
        **{key: [event for each in outcomes for event in each[key]] for key in _EVENTS},
        "_unjudged": sum((each["_unjudged"] for each in outcomes), Counter()),
        "_runs": len(outcomes),
    }


def public(figures: Any) -> Any:
    """Less the keys that begin with _."""
    if isinstance(figures, dict):
        return {key: public(value) for key, value in figures.items() if key[0] != "_"}
    return [public(value) for value in figures] if isinstance(figures, list) else figures
