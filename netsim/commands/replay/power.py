"""What a fitted detector could have seen: faults planted in the rows that it watched, one at a time."""

from collections.abc import Callable, Sequence
from itertools import cycle, islice
from typing import Any, TypedDict

import numpy as np

from netsim.detect.center import Center
from netsim.detect.memory import decoded, encoded
from netsim.results.alarm_rows import Row
from netsim.scenario import costs
from netsim.seeds import stream
from netsim.training.model import Model
from netsim.world.topology import SensorId

WINDOW = 300  # rows for which a fault lasts, and within which it must be found
_STARTS = 20  # rows at which a fault may begin, at each of which the whole state is kept
_FEWEST_PLANTED = 20  # of each kind, where the work allows
_MOST_WORK = 400_000  # plain steps, over all kinds: a few seconds
_TRIES = 3  # that must all miss for a sensor to be called blind
_SENSORS_PER_STEP = 100  # whose checks cost as much as one plain step
_PARTS = 4  # in which a trial's rows are fed, so that it can stop soon after its alarm


class Power(TypedDict):
    """How the planted faults of one kind fared."""

    planted: int
    found: int
    found_unplanted: int  # trials in which the sensor alarmed with nothing planted too
    rows: int  # for which each lasted
    sensors_tried: int
    blind: list[SensorId]  # the sensors in which none was found


def _frozen(readings: np.ndarray, _: float) -> np.ndarray:
    present = ~np.isnan(readings)
    return np.where(present, readings[present.argmax()], np.nan)


# Each takes a sensor's readings and their training deviation, with a random sign.
FAULTS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "jump": lambda readings, deviation: readings + 10 * deviation,
    "shift": lambda readings, deviation: readings + 2 * deviation,
    "ramp": lambda readings, deviation: readings + np.linspace(0, 4 * deviation, len(readings) + 1)[1:],
    "frozen": _frozen,
}


class Trials:
    """Keeps the center's state at a few of the watched rows, so that each trial goes on from the real past."""

    def __init__(self, model: Model, rows: int) -> None:
        self._model = model
        self._rng = stream(model.setup.scenario.spec.seed, "plants")
        self._window = min(WINDOW, rows)
        self.starts = set(self._rng.integers(rows - self._window + 1, size=_STARTS).tolist())
        self._kept: list[tuple[Any, np.ndarray]] = []
        self._center = model.center()

    def keep(self, center: Center, ahead: np.ndarray) -> None:
        """Keep the center's state as a start for trials. `ahead` holds the next `WINDOW` rows."""
        self._kept.append((encoded(center.state()), ahead[: self._window]))

    def power(self, deviations: np.ndarray, alarms: Sequence[Row], skipped: int) -> dict[str, Power]:
        """Plant each kind of fault, and return how it fared. `deviations` are the sensors' own, in training.

        `alarms` are those of the same rows with nothing planted, whose steps count `skipped` rows more.
        """
        model = self._model
        cost = self._window * (costs.step_cost(model.setup) + len(model.names) / _SENSORS_PER_STEP)
        allowed = max(int(_MOST_WORK / len(FAULTS) / cost), 2)  # trials of each kind
        # A third of them are spared, to try again the sensors that were missed.
        count = min(max(len(model.watched), _FEWEST_PLANTED), 2 * allowed // 3)
        named: dict[object, list[int]] = {}
        for alarm in alarms:
            for sensor in alarm["unit"]:
                named.setdefault(sensor, []).append(alarm["step"] - skipped)
        unplanted = [np.array(named.get(sensor, [])) for sensor in model.ids]
        return {kind: self._of_kind(kind, count, allowed - count, deviations, unplanted) for kind in FAULTS}

    def _of_kind(
        self, kind: str, count: int, spare: int, deviations: np.ndarray, unplanted: list[np.ndarray]
    ) -> Power:
        """Sensors take turns. Those missed are tried again, which names the blind and adds nothing to the counts."""
        outcomes: dict[int, list[bool]] = {}
        anyway = 0
        for k in islice(cycle(self._rng.permutation(self._model.watched).tolist()), count):
            step, found = self._trial(kind, k, deviations[k])
            outcomes.setdefault(k, []).append(found)
            anyway += bool(((unplanted[k] > step) & (unplanted[k] <= step + self._window)).any())
        hits = sum(map(sum, outcomes.values()))
        for k, own in outcomes.items():
            while not any(own) and len(own) < _TRIES and spare:
                own.append(self._trial(kind, k, deviations[k])[1])
                spare -= 1
        ids = self._model.ids
        return {
            "planted": count,
            "found": hits,
            "found_unplanted": anyway,
            "rows": self._window,
            "sensors_tried": len(outcomes),
            "blind": [ids[k] for k, own in sorted(outcomes.items()) if not any(own)],
        }

    def _trial(self, kind: str, sensor: int, deviation: float) -> tuple[int, bool]:
        """The step before the fault, and whether an alarm named its sensor."""
        state, rows = self._kept[self._rng.integers(len(self._kept))]
        rows = rows.copy()
        center = self._center
        center.restore(decoded(state))
        step = center.step
        rows[:, sensor] = FAULTS[kind](rows[:, sensor], deviation * self._rng.choice([-1, 1]))
        for part in np.array_split(rows, _PARTS):
            if any(sensor in alarm.finding.unit for alarm in center.feed(part)):
                return step, True
        return step, False
