"""The tables that explain a replay's alarms: every reading round each, what was expected, and how near the limits were.

Rows count from 0 at the first that was watched, so a row is its step less 1.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netsim.commands.replay import expectations
from netsim.commands.replay.fitted import Fitted
from netsim.detect.incidents import Alarm, Finding, Incident
from netsim.detect.rota import SNAPSHOTS
from netsim.results.alarm_rows import PEERS_SHOWN, expected_column

# Comparisons for which a sensor with a finding is left out of what its peers give.
_STAYS_BLAMED = 3 * SNAPSHOTS
_USUAL_READINGS = 100_000  # the stretches are narrowed until they hold no more
_LEAST_REACH = 100  # rows before and after an alarm
_MOST_MOMENTS = 750  # stretches, where even the narrowest hold too many readings
_MOST_READINGS = _MOST_MOMENTS * (1 + PEERS_SHOWN) * 2 * _LEAST_REACH
Stretch = tuple[int, int]  # its first row, and the one after its last
Moment = tuple[int, Stretch]  # a sensor, and the rows from its reading to the alarm that this raised


class Findings:
    """Keeps every finding of the checks, compactly, since a fault that lasts has one at each poll."""

    _COLUMNS = ("step", "sensor", "kind", "excess", "bar", "expected")

    def __init__(self) -> None:
        self._numbers = array("d")
        self._kinds: dict[str, int] = {}

    def __call__(self, finding: Finding, step: int, bar: float) -> None:
        if not finding.by_policy:  # the trace has all its steps
            kind = self._kinds.setdefault(finding.kind, len(self._kinds))
            self._numbers.extend((step, finding.unit[0], kind, finding.excess, bar, finding.expected or 0.0))

    def frame(self) -> pd.DataFrame:
        """Return a table with a row for each finding, whose sensor is a number."""
        frame = pd.DataFrame(np.reshape(self._numbers, (-1, len(self._COLUMNS))), columns=self._COLUMNS)
        kinds = pd.Categorical.from_codes(frame["kind"].astype(int), list(self._kinds))
        return frame.astype({"step": int, "sensor": int}).assign(kind=kinds)


def _merged(stretches: Iterable[Stretch]) -> list[Stretch]:
    """The stretches in order, with those that meet made one."""
    merged: list[Stretch] = []
    for start, stop in sorted(stretches):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged


def _rows_in(stretches: Iterable[Stretch]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(np.arange(*one) for one in _merged(stretches))])


def _moments(alarms: Sequence[Alarm], incidents: Sequence[Incident]) -> list[Moment]:
    """The moments to show, the weightiest first: each incident's first alarm, its worst reading, other alarms."""

    def moment(finding: Finding, step: int) -> Moment:
        return finding.unit[0], (min(finding.read_at or step, step) - 1, step)

    gravest = sorted(incidents, key=lambda incident: -incident.worst.excess)
    first = {alarm.incident: alarm for alarm in reversed(alarms)}
    openings = [first[one.number] for one in gravest if one.number in first]
    found = [
        *(moment(alarm.finding, alarm.step) for alarm in openings),
        *(moment(one.worst, one.worst.read_at or one.start) for one in gravest),
        *(moment(alarm.finding, alarm.step) for alarm in alarms),
    ]
    return list(dict.fromkeys(found))


class Closeups:
    """The stretches of the watched `rows` that are kept in full, for each sensor that alarmed and for its peers.

    They reach `reach` rows to either side of each alarm: over the whole log, if that is small.
    """

    def __init__(
        self, fitted: Fitted, rows: np.ndarray, alarms: Sequence[Alarm], incidents: Sequence[Incident]
    ) -> None:
        self._fitted = fitted
        self._rows = rows
        self._place = {name: sensor for sensor, name in enumerate(fitted.names)}
        self._columns_due: dict[int, set[str | None]] = defaultdict(set)
        self._named_with: dict[int, set[int]] = defaultdict(set)
        for finding in (*(alarm.finding for alarm in alarms), *(one.worst for one in incidents)):
            self._named_with[finding.unit[0]].update(finding.unit[1:][:PEERS_SHOWN])
            self._columns_due[finding.unit[0]].add(expected_column(finding.kind, finding.by_policy))
        moments = _moments(alarms, incidents)
        self.reach = len(rows)
        while self._keep(moments) > _USUAL_READINGS and self.reach > _LEAST_REACH:
            self.reach = max(self.reach // 2, _LEAST_REACH)
        if self._keep(moments) > _MOST_READINGS:
            self._keep(moments[:_MOST_MOMENTS])

    def _keep(self, moments: Sequence[Moment]) -> int:
        """Choose the stretches round these moments, and return how many readings they hold."""
        own: dict[int, list[Stretch]] = defaultdict(list)
        for sensor, (start, stop) in moments:
            own[sensor].append((max(start - self.reach, 0), min(stop + self.reach, len(self._rows))))
        self._own = {sensor: _merged(stretches) for sensor, stretches in own.items()}
        shown: dict[int, list[Stretch]] = defaultdict(list)
        for sensor, stretches in self._own.items():
            peers = self._fitted.table[self._fitted.names[sensor]]["peers"][:PEERS_SHOWN]
            for other in (sensor, *sorted(self._named_with[sensor]), *map(self._place.__getitem__, peers)):
                shown[other] += stretches
        self._shown = {sensor: _merged(stretches) for sensor, stretches in shown.items()}
        return sum(stop - start for stretches in self._shown.values() for start, stop in stretches)

    @property
    def sensors(self) -> list[str]:
        """The names of the sensors that are kept, each that alarmed before its peers."""
        return [self._fitted.names[sensor] for sensor in self._shown]

    @property
    def rows(self) -> np.ndarray:
        """The rows that are kept of any sensor, in order."""
        return _rows_in(one for stretches in self._own.values() for one in stretches)

    def findings(self, every: pd.DataFrame) -> pd.DataFrame:
        """Return those of the `Findings` that lie in a stretch of their own sensor, with its name."""
        is_kept = np.zeros(len(every), bool)
        for sensor, places in every.groupby("sensor").indices.items():
            is_kept[places] = np.isin(
                every["step"].to_numpy()[places] - 1, _rows_in(self._own.get(sensor, ()))
            )
        kept = every[is_kept].drop(columns="expected").replace(np.inf, np.nan).round(4)
        return kept.assign(sensor=np.array(self._fitted.names, object)[kept["sensor"]])

    def readings(self, polls: np.ndarray, findings: pd.DataFrame, lag: int) -> pd.DataFrame:
        """Return a row for each reading that is kept, with what each check that alarmed on its sensor expected.

        `polls` has the sensors polled at each row. A comparison's findings come `lag` steps after it.
        """
        compared = findings[findings["kind"].isin(["offset", "decouple"])]
        compared = compared.assign(row=compared["step"] - lag - 1)
        frames = [pd.DataFrame({"step": np.zeros(0, int), "sensor": "", "reading": 0.0})]
        for sensor, stretches in self._shown.items():
            rows = _rows_in(stretches)
            readings = self._rows[rows, self._fitted.columns[sensor]]
            columns: dict[str, Any] = {
                "step": rows + 1,
                "sensor": self._fitted.names[sensor],
                "reading": readings,
            }
            if sensor in self._own:
                for name, expected in self._expected(sensor, polls, compared).items():
                    columns[name] = [float(f"{value:.9g}") for value in expected.reindex(rows).tolist()]
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames[1:] or frames, ignore_index=True)

    def _expected(self, sensor: int, polls: np.ndarray, compared: pd.DataFrame) -> dict[str, pd.Series]:
        """What was expected of the sensor: a series by row, under the name of each column that is due."""
        training = self._fitted.model.training
        found = {}
        if (name := expected_column("", by_policy=True)) and name in self._columns_due[sensor]:
            rows = _rows_in(self._own[sensor])
            seen = self._rows[:, self._fitted.columns[sensor]]
            if not training.onboard:
                seen = np.where((polls == sensor).any(axis=1), seen, np.nan)
            found[name] = pd.Series(expectations.from_its_past(training, sensor, seen, rows), rows)
        for regression in training.regressions:
            name = expected_column(regression.kind, by_policy=False)
            if name and name in self._columns_due[sensor] and sensor in regression.sensors:
                parts = []
                for stretch in self._own[sensor]:
                    rows, readings, blamed = self._comparisons(stretch, polls, compared)
                    part = pd.Series(expectations.from_its_peers(regression, sensor, readings, blamed), rows)
                    parts.append(part[rows >= stretch[0]])
                # Where the detector said what it expected, that stands: it knew whom it had blamed first.
                own = compared[(compared["sensor"] == sensor) & (compared["kind"] == regression.kind)]
                found[name] = pd.concat(parts)
                found[name].update(own.groupby("row")["expected"].first())
        return found

    def _comparisons(
        self, stretch: Stretch, polls: np.ndarray, compared: pd.DataFrame
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the comparisons up to the stretch's end: their rows, each sensor's reading, and who was blamed."""
        training = self._fitted.model.training
        stride = training.rota.stride
        start = expectations.lead_in(training, stretch[0])
        seen = self._fitted.arranged(self._rows[start : stretch[1]])
        if not training.onboard:
            is_polled = np.zeros((len(seen), seen.shape[1] + 1), bool)  # the last column takes the padding
            np.put_along_axis(is_polled, polls[start : stretch[1]], True, axis=1)
            seen[~is_polled[:, :-1]] = np.nan
        readings = expectations.snapshots(training, seen)
        rows = start + stride * np.arange(1, len(readings) + 1) - 1
        within = compared[compared["row"].between(start, stretch[1] - 1)]
        blamed = np.zeros(readings.shape, bool)
        blamed[(within["row"] - start) // stride, within["sensor"]] = True
        # One that misses its poll has no finding in that round, and is still blamed.
        return rows, readings, pd.DataFrame(blamed).rolling(_STAYS_BLAMED, min_periods=1).max().to_numpy(bool)
