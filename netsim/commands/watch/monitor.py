"""The detector of a replay or a plan, live."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from netsim.commands.watch.events import AlarmRow
from netsim.commands.watch.locking import sole_use
from netsim.commands.watch.pacing import Pacer
from netsim.detect.incidents import Alarm
from netsim.detect.live import Told, readings_of
from netsim.detect.memory import is_saved, read_state, restoring, write_state
from netsim.errors import InputError, listing
from netsim.results.alarm_rows import alarm_row
from netsim.training.migration import center_from_format_1
from netsim.training.storage import load_model, row_digest
from netsim.world.topology import SensorId


class Monitor:
    """Made by `netsim.watch`. Feed it rows as they come, or poll plain sensors as it asks.

    It can be pickled, or saved as data and restored. Only `sensors`, `step`, `feed`, `ask`, `tell`, `save` and
    `restore` are public.

    A log that is fed from its start is known by its first row. Its training rows are then counted but not watched,
    and so are the rows that were fed before a restore. If a plan's period is several of the log's rows, `feed`
    watches one row in so many, while each `tell` is a step.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        overrides: Mapping[str, Any],
        kept_in: str | os.PathLike[str] | None,
    ) -> None:
        model, self.origin, self.owner = load_model(Path(folder), overrides)
        self._model = model
        self._ids = model.ids
        self._names = frozenset(model.names)
        self._center = model.center()
        self._skipped = 0  # rows counted but not watched: those of the training, and those between steps
        places = {name: place for place, name in enumerate(self.origin.sensors)}
        self._columns = [places.get(name, -1) for name in model.names]
        self._first: str | None = None  # what marks the first row ever fed, if anything does
        self._training_left = 0
        self._repeats_left: int | None = None  # None until the first row since the start or a restore
        self._pacer = Pacer(self.origin)
        self._kept_in = kept_in
        self._lock = None if kept_in is None else sole_use(kept_in)
        if kept_in is not None:
            if is_saved(kept_in):
                self.restore(kept_in)
            self.save(kept_in)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    @property
    def sensors(self) -> list[str]:
        """The names of a row's readings, in their order."""
        return list(self.origin.sensors)

    @property
    def step(self) -> int:
        """The rows fed so far."""
        return self._skipped + self._center.step

    def feed(
        self, readings: Iterable[float | None] | Mapping[Any, float | None], time: Any = None
    ) -> list[AlarmRow]:
        """Take one row, in the order of `sensors` or by name, and return its alarms, which carry `time`.

        None, NaN, infinity and a name left out are missing readings.
        """
        return self._kept(self._take(self._row(readings), time))

    def ask(self) -> list[SensorId]:
        """Return the ids of the plain sensors to poll next. They stay the same until `tell`."""
        if self._model.training.onboard:
            raise InputError(
                "this detector needs sensors that compute on all their readings, so it takes whole rows. To poll plain "
                "ones, run the replay or the plan again with --set detector.onboard=false."
            )
        return [self._ids[k] for k in self._center.ask()]

    def tell(self, readings: Told, time: Any = None) -> list[AlarmRow]:
        """Take the polled readings, in the order asked or by id, and return that step's alarms, which carry `time`.

        None, NaN, infinity and an id left out are missing readings.
        """
        alarms = self._center.tell(readings_of(readings, self.ask(), self._names))
        return self._kept([self._alarm_row(alarm, time) for alarm in alarms])

    def _alarm_row(self, alarm: Alarm, time: Any) -> AlarmRow:
        return cast(AlarmRow, alarm_row(alarm, self._ids, self._skipped, time))

    def _kept(self, alarms: list[AlarmRow]) -> list[AlarmRow]:
        """Save the state if it is kept in a file, and return the alarms."""
        if self._kept_in is not None:
            self.save(self._kept_in)
        return alarms

    def _take(self, row: np.ndarray, time: Any) -> list[AlarmRow]:
        """The row's alarms. It has none if it was fed before a restore, is of the training, or is between steps."""
        if self._repeats_left is None:
            self._begin(row, time)
        if self._training_left and not self._repeats_left and self._pacer.is_after_training(time):
            self._training_left = 0
        if self._repeats_left:
            self._repeats_left -= 1
        elif self._training_left:
            self._training_left -= 1
            self._skipped += 1
        elif not self._pacer.is_step(time):
            self._skipped += 1
        else:
            return self._watch(row, time)
        return []

    def _watch(self, row: np.ndarray, time: Any) -> list[AlarmRow]:
        arranged = np.append(row, math.nan)[self._columns]  # a sensor that the log lacks takes the NaN
        alarms = [self._alarm_row(alarm, time) for alarm in self._center.feed(arranged[None])]
        for alarm in alarms:
            alarm["age"] *= self.origin.stride  # from steps to rows
        return alarms

    def _row(self, readings: Any) -> np.ndarray:
        """What `feed` was given as an array in the order of `sensors`, with NaN for a missing reading."""
        names = self.origin.sensors
        if hasattr(readings, "_asdict") and not readings._asdict().keys().isdisjoint(names):
            readings = self._by_field(readings._asdict())
        if hasattr(readings, "keys"):
            by_name = {str(name): readings[name] for name in readings.keys()}  # noqa: SIM118 (a Series)
            if by_name and by_name.keys().isdisjoint(names):
                raise InputError(f"feed() got {listing(by_name, 4)}. Name the sensors {listing(names, 8)}.")
            readings = [by_name.get(name) for name in names]
        try:
            row = np.array([math.nan if value is None else float(value) for value in readings])
        except (TypeError, ValueError):
            row = np.zeros(0)
        if len(row) != len(names):
            raise InputError(
                f"feed() needs a number or None for each of the {len(names)} sensors: {listing(names, 8)}."
            )
        return np.where(np.isfinite(row), row, math.nan)

    def _by_field(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A named tuple's fields, if it has every sensor's. pandas renames one that is no identifier."""
        if lacking := [name for name in self.origin.sensors if name not in fields]:
            raise InputError(
                f"feed() got a named tuple without {listing(lacking, 4)}. Give a dict or a list."
            )
        return fields

    def _begin(self, row: np.ndarray, time: Any) -> None:
        """From the first row since the start or a restore, learn how many rows are not to be watched."""
        digest = row_digest(row)
        timed = [self._pacer.seconds(time), digest]
        opens_the_log = digest == self.origin.opening or timed == self.origin.timed_opening
        mark = f"{time} {digest}" if opens_the_log or time is not None else None
        starts_over = mark is not None and mark == self._first
        self._repeats_left = self.step if starts_over else 0
        if not self.step:
            self._first = mark
            self._training_left = self.origin.training_rows if opens_the_log else 0

    def state(self) -> dict[str, Any]:
        """Return all that it remembers. It is not a copy."""
        place = {"skipped": self._skipped, "first": self._first, "training_left": self._training_left}
        return place | {"center": self._center.state(), "pace": self._pacer.state()}

    def resume(self, path: str | os.PathLike[str]) -> dict[str, Any]:
        """Restore it from a file, and return all that the file holds."""
        state = read_state(path, self.owner, self._from_format_1)
        with restoring(path):
            self._center.restore(state["center"])
            self._skipped = state["skipped"]
            self._first = state["first"]
            self._training_left = state["training_left"]
            if "pace" in state:
                self._pacer.resume(state["pace"])
        self._repeats_left = None
        return state

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        old = state["center"]
        return state | {
            "center": center_from_format_1(old, self._model),
            "skipped": old["step"] - old["_fed"],
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the evidence to a file."""
        write_state(path, self.owner, self.state())

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Go on from where a monitor of the same replay was saved."""
        self.resume(path)
