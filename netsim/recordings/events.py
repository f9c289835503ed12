"""Alarms grouped into episodes, and held against labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]


def episodes(alarms: Sequence[Row], gap: int) -> list[Row]:
    """An alarm continues the episode in which one of its sensors alarmed at most `gap` steps before.

    Each alarm is given the number of its episode.
    """
    found: list[Row] = []
    latest: dict[object, Row] = {}
    for alarm in alarms:
        recent = (latest.get(sensor) for sensor in alarm["unit"])
        episode = next((one for one in recent if one and alarm["step"] - one["last_step"] <= gap), None)
        if episode is None:
            episode = {
                "episode": len(found) + 1,
                "step": alarm["step"],
                "time": alarm["time"],
                "unit": [],
                "alarms": 0,
            }
            found.append(episode)
        episode["unit"] = list(dict.fromkeys([*episode["unit"], *alarm["unit"]]))
        episode |= {"alarms": episode["alarms"] + 1, "last_step": alarm["step"]}
        latest |= dict.fromkeys(alarm["unit"], episode)
        alarm["episode"] = episode["episode"]
    return found


def against_labels(alarms: Sequence[Row], labels: np.ndarray, first: int) -> Row:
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
