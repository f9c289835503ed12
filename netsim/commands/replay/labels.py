"""A replay's alarms held against the log's labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def against_labels(alarms: Sequence[dict[str, Any]], labels: np.ndarray, first: int) -> dict[str, Any]:
    """`labels` starts at the step `first`. An event is a run of labelled rows, and is found by an alarm
    inside it; any other alarm is false. An alarm on an event's first row has a delay of 1."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], labels, [0]]).astype(int))) + first
    steps = np.array([*(alarm["step"] for alarm in alarms), np.iinfo(np.int64).max])
    events = []
    for start, stop in edges.reshape(-1, 2).tolist():
        step = int(steps[np.searchsorted(steps, start)])
        events.append(
            {"step": start, "last_step": stop - 1, "delay": step - start + 1 if step < stop else None}
        )
    for alarm in alarms:
        alarm["false_alarm"] = not labels[alarm["step"] - first]
    delays = [event["delay"] for event in events if event["delay"]]
    return {
        "events": events,
        "found": len(delays),
        "mean_delay": float(np.mean(delays)) if delays else None,
        "false_alarms": sum(alarm["false_alarm"] for alarm in alarms),
        "quiet_steps": int((~labels).sum()),
    }
