"""A replay's alarms held against the log's labels."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np


class LabelledEvent(TypedDict):
    """A run of labelled rows."""

    step: int
    last_step: int
    delay: int | None  # 1 for an alarm on its first row, and None if it was missed


class Labels(TypedDict):
    """How the alarms fared against the labels."""

    events: list[LabelledEvent]
    found: int
    mean_delay: float | None  # in rows, over the events that were found
    false_alarms: int
    quiet_steps: int


def against_labels(alarms: Sequence[dict[str, Any]], labels: np.ndarray, first: int) -> Labels:
    """Judge the alarms by the `labels`, which start at the step `first`, and give each the key `false_alarm`.

    An event is found by an alarm inside it. Any other alarm is false.
    """
    edges = np.flatnonzero(np.diff(np.concatenate([[0], labels, [0]]).astype(int))) + first
    steps = np.array([*(alarm["step"] for alarm in alarms), np.iinfo(np.int64).max])
    events = []
    for start, stop in edges.reshape(-1, 2).tolist():
        next_alarm = int(steps[np.searchsorted(steps, start)])
        delay = next_alarm - start + 1 if next_alarm < stop else None
        events.append(LabelledEvent(step=start, last_step=stop - 1, delay=delay))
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
