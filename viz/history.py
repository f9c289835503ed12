"""What was read at each step of a run, and its aggregation into sampling shares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.results.folder import Result
from netsim.results.summary import strict
from viz.site import Site

CLOSE_UP = 80  # the steps in a close look
_ROUNDING = 1e-3  # more than a trace loses of a statistic
_MOST_MOMENTS = 3  # that get a close look
_NO_OTHER_END = -1
_NOT_PLACED = -2  # a node that the picture does not have


class Outage(NamedTuple):
    """The steps for which a node or a link was not working. A page's scripts read the fields in this order."""

    node: int
    other_end: int  # of a link, or −1
    first: int
    last: int
    state: str  # as in the table `events`

    @property
    def is_of_link(self) -> bool:
        """Whether it is a link that was out, and not a node."""
        return self.other_end != _NO_OTHER_END


@dataclass
class Shares:
    """The shares of the steps in which a reading came or was lost, by row of sensors and bin of steps."""

    edges: np.ndarray  # of the bins, half-way between steps
    arrived: np.ndarray
    lost: np.ndarray


@dataclass
class History:
    """What was read at each step of a run, and what came of it. Each array has a row per step from `first` on."""

    site: Site
    first: int
    sensors: np.ndarray  # those that were polled, padded with −1
    lost: np.ndarray  # for each of those, whether its reading failed to come
    statistic: np.ndarray
    threshold: float
    change_time: int | None
    alarms: list[dict[str, Any]]  # each with `step`, `sensors` and `by_policy`
    outages: list[Outage] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)  # labelled stretches of a recording
    readings: np.ndarray | None = None
    threshold_name: str = "threshold"
    # Of a trained detector, at each step with a statistic above 0: whom it suspects, and the threshold on that sensor.
    suspects: np.ndarray | None = None
    thresholds: np.ndarray | None = None

    @cached_property
    def evidence(self) -> np.ndarray:
        """The statistic as it is drawn: where thresholds differ, as a multiple of the one that applied."""
        if self.thresholds is None:
            return self.statistic
        return np.nan_to_num(self.statistic / self.thresholds)

    @property
    def level(self) -> float:
        """The value of `evidence` at which the policy alarms."""
        return self.threshold if self.thresholds is None else 1.0

    @property
    def last(self) -> int:
        """The last step."""
        return self.first + len(self.sensors) - 1

    @property
    def has_changed(self) -> bool:
        """Whether a change came within these steps."""
        return self.change_time is not None and self.change_time < self.last

    def span(self, steps: tuple[int, int] | None) -> tuple[int, int]:
        """Return the first and the last of these steps that the history has, or with None, of all its steps."""
        if not steps:
            return self.first, max(self.last, self.first)
        if steps[0] > min(steps[1], self.last) or steps[1] < self.first:
            raise InputError(
                f"steps: {steps} holds none of the steps, which are {self.first:,} to {self.last:,}."
            )
        start = max(steps[0], self.first)
        return start, max(min(steps[1], self.last), start)

    def rows(self, start: int, stop: int) -> slice:
        """Return the rows of the arrays that hold the steps from `start` to `stop`, both included."""
        return slice(start - self.first, stop - self.first + 1)

    def shares(self, start: int, stop: int, row_of: np.ndarray, most_bins: int) -> Shares:
        """Count every step from `start` to `stop` into bins. `row_of` gives each sensor's row, or −1 for none."""
        width = math.ceil((stop - start + 1) / most_bins)
        edges = np.append(np.arange(start, stop + 1, width), stop + 1)
        rows = row_of.max() + 1
        bins = len(edges) - 1
        # These have an entry for each poll. The padding of `sensors` picks the −1 that is appended.
        row = np.append(row_of, -1)[self.sensors[self.rows(start, stop)]]
        is_lost = self.lost[self.rows(start, stop)]
        cell = row * bins + (np.arange(len(row)) // width)[:, None]
        most_per_step = np.minimum(np.bincount(row_of[row_of >= 0]), self.sensors.shape[1])
        possible = np.diff(edges) * most_per_step[:, None]

        def share(is_counted: np.ndarray) -> np.ndarray:
            counts = np.bincount(cell[(row >= 0) & is_counted], minlength=rows * bins)
            return counts.reshape(rows, bins) / possible

        return Shares(edges - 0.5, share(~is_lost), share(is_lost))

    def moments(self) -> list[tuple[str, int]]:
        """Return the names and steps that deserve a close look: the change, and the first alarms round it."""
        found = [("the change", (self.change_time or 0) + 1)] if self.has_changed else []
        steps = [alarm["step"] for alarm in self.alarms]
        after = [step for step in steps if step > (self.change_time or 0)]
        chosen: list[int] = []
        for step in [*steps[:1], *after[:1], *steps[1:200]]:
            if len(found) + len(chosen) < _MOST_MOMENTS and all(
                abs(step - other) > CLOSE_UP for other in chosen
            ):
                chosen.append(step)
        found += [(f"the alarm at {step:,}", step) for step in chosen]
        return sorted(found, key=lambda moment: moment[1]) or [("the end", self.last)]


def run_history(result: Result) -> History:
    """Return the history of a run or a replay, from its trace."""
    site = Site(result)
    trace = result.table("trace")
    columns = [name for name in trace.columns if name.startswith("sensor_")]
    sensors = np.column_stack([_places(site, trace[name]) for name in columns])
    readings = trace[[name.replace("sensor", "reading") for name in columns]].to_numpy(float)
    first = result.summary.get("first_step", 1)
    alarms = strict(result.table("alarms").to_dict("records"))
    has_checks = result.summary["command"] == "replay" or any("excess" in alarm for alarm in alarms)
    for alarm in alarms:
        alarm["sensors"] = site.places(alarm["unit"])
        # The alarm of a check has a statistic of its own, which is not the trace's.
        apart = abs(trace["statistic"].iat[alarm["step"] - first] - (alarm["statistic"] or np.inf))
        alarm["by_policy"] = not has_checks or apart < _ROUNDING
    history = History(
        site,
        first,
        sensors,
        np.isnan(readings) & (sensors >= 0),
        trace["statistic"].to_numpy(float),
        result["threshold"],
        result.summary.get("change_time"),
        alarms,
        events=(result.summary.get("labels") or {}).get("events", []),
        readings=readings,
    )
    if "threshold" in trace:
        history.suspects = _places(site, trace["suspect"])
        history.thresholds = trace["threshold"].to_numpy(float)
    elif "diagnosis" in result.tables and len(set(result.table("diagnosis").get("threshold", ()))) > 1:
        history.threshold_name = "median threshold"
    elif result["command"] == "run" and result.summary.get("threshold_basis") == "dial":
        history.threshold_name = "threshold before training"  # which moves it on each sensor
    history.outages = outages(result, site.place, history.last)
    return history


def _places(site: Site, names: pd.Series) -> np.ndarray:
    """Return the places of the sensors in a column of the trace, with −1 for an empty cell."""
    return np.array([*map(site.place.get, names.cat.categories), -1], np.int32)[names.cat.codes.to_numpy()]


def outages(result: Result, place: Mapping[str, int], last: int) -> list[Outage]:
    """Return the outages of the nodes that have a `place`, and of the links between them, up to the step `last`."""
    if "events" not in result.tables:
        return []
    ended = []
    going_on: dict[tuple[int, int], Outage] = {}
    for step, state, source, target in result.table("events").itertuples(index=False):
        node = place.get(source, _NOT_PLACED)
        other_end = place.get(target, _NOT_PLACED) if isinstance(target, str) else _NO_OTHER_END
        if outage := going_on.pop((node, other_end), None):
            ended.append(outage._replace(last=step - 1))
        if state != "working" and _NOT_PLACED not in (node, other_end):
            going_on[node, other_end] = Outage(node, other_end, step, max(last, step), state)
    return [*ended, *going_on.values()]


def compared_histories(result: Result) -> dict[str, History]:
    """Return by label the one run that a comparison keeps of each of its best rows. It has no statistic."""
    site = Site(result)
    table = result.table("schedules")
    histories = {}
    for run in result["schedules"]:
        own = table[table["label"] == run["label"]]
        slot = own.groupby("step").cumcount().to_numpy()
        sensors = np.full((run["steps"], slot.max(initial=0) + 1), -1)
        sensors[own["step"].to_numpy(int) - 1, slot] = own["sensor"].map(site.place).to_numpy(int)
        alarms = []
        if run["alarm_time"]:
            alarms.append(
                {"step": run["alarm_time"], "sensors": site.places(run["alarm_unit"]), "by_policy": True}
            )
        histories[run["label"]] = History(
            site,
            first=1,
            sensors=sensors,
            lost=np.zeros(sensors.shape, bool),
            statistic=np.zeros(0),
            threshold=0.0,
            change_time=result["schedule_change_time"],
            alarms=alarms,
        )
    return histories
