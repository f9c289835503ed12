"""Alarms grouped into episodes, and held against labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]


class Episodes:
    """An alarm continues the episode in which one of its sensors alarmed, if that had one at most `gap` steps ago."""

    def __init__(self, gap: int) -> None:
        self.gap, self.count = gap, 0
        self.latest: dict[int, int] = {}  # each sensor's episode
        self.ends: dict[int, int] = {}  # the last step of each episode that may go on

    def number(self, step: int, unit: Sequence[int]) -> int:
        """Of the episode of this alarm, from 1."""
        self.ends = {number: end for number, end in self.ends.items() if step - end <= self.gap}
        going = [self.latest[sensor] for sensor in unit if self.latest.get(sensor) in self.ends]
        self.count += not going
        number = going[0] if going else self.count
        self.latest |= dict.fromkeys(unit, number)
        self.ends[number] = step
        return number


def episodes(alarms: Sequence[Row]) -> list[Row]:
    """A row for each episode of these alarms."""
    found: dict[int, Row] = {}
    for alarm in alarms:
        opening = {key: alarm[key] for key in ("episode", "step", "time")}
        episode = found.setdefault(alarm["episode"], opening | {"unit": [], "kinds": [], "alarms": 0})
        episode["unit"] = list(dict.fromkeys([*episode["unit"], *alarm["unit"]]))
        episode["kinds"] = list(dict.fromkeys([*episode["kinds"], alarm["kind"]]))
        episode |= {"alarms": episode["alarms"] + 1, "last_step": alarm["step"]}
    return list(found.values())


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
