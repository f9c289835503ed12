"""The trace of a run, streamed to disk a step at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from netsim.results.csv_tables import as_text

_DECIMALS = 4
_LARGEST_SPELT = 1e11  # whose digits a double still holds exactly
Suspicion = Callable[[], tuple[int, float] | None]  # the suspect of the step just made, and its threshold


def _quoted(name: object) -> str:
    text = as_text(str(name))
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\n\r') else text


class TraceWriter:
    """Writes a trace with the columns step, sensor_1…, reading_1…, score, statistic and alarm.

    `width` is the most sensors in a step, and a lost reading is an empty cell. A trained detector gives its
    `suspicion`, for two more columns: suspect and threshold, wherever the statistic is above 0.
    """

    def __init__(
        self, path: Path, names: Sequence[object], width: int, suspicion: Suspicion | None = None
    ) -> None:
        self._suspicion = suspicion
        self._names = [_quoted(name) for name in names]
        self._width = width
        # The last unit, with its cells as text: a policy often reads the same one many times over.
        self._unit: tuple[int, ...] | None = None
        self._sensors = self._padding = ""
        self._reads = [0] * len(names)
        self._steps = 0
        self._file = path.open("w", encoding="utf-8", newline="")
        places = [f"{column}_{place}" for column in ("sensor", "reading") for place in range(1, width + 1)]
        columns = ["step", *places, "score", "statistic", "alarm"]
        if suspicion:
            columns += ["suspect", "threshold"]
        self._file.write(",".join(columns) + "\n")

    def write(
        self,
        step: int,
        unit: tuple[int, ...],
        readings: Sequence[float],
        score: float | None,
        statistic: float,
        alarm: bool,
    ) -> None:
        """Add a step: the sensors polled, their readings with NaN for a lost one, and what the policy made of them."""
        if unit is not self._unit:
            self._unit = unit
            self._padding = "," * (self._width - max(len(unit), 1))
            self._sensors = ",".join(map(self._names.__getitem__, unit)) + self._padding
        self._steps += 1
        for sensor in unit:
            self._reads[sensor] += 1
        values = ",".join(map(repr, readings)).replace("nan", "")
        suspected = ""
        if self._suspicion:
            found = statistic > 0 and self._suspicion()
            suspected = f",{self._names[found[0]]},{found[1]}" if found else ",,"
        self._file.write(
            f"{step},{self._sensors},{values}{self._padding},{'' if score is None else score},{statistic},"
            f"{1 if alarm else 0}{suspected}\n"
        )

    def sampling(self) -> dict[str, Sequence[float]]:
        """Return two columns by sensor: how often it was read, and in what share of the steps."""
        return {"reads": self._reads, "share": [count / max(self._steps, 1) for count in self._reads]}

    def close(self) -> None:
        """Write whatever is waiting, and close the file."""
        self._file.close()


class RoundedTraceWriter(TraceWriter):
    """Gives each number four decimals, and spells many steps at once, which is several times quicker.

    The steps must follow each other, and are written `skipped` later than they are given.
    """

    def __init__(
        self, path: Path, names: Sequence[object], width: int, skipped: int, suspicion: Suspicion
    ) -> None:
        super().__init__(path, names, width, suspicion)
        self._suspect = suspicion
        # For each flush, a row per step of the sensors polled, padded with −1.
        self.polls: list[np.ndarray] = []
        self._skipped = skipped
        self._spelt_names = np.array([name.encode() for name in [*self._names, ""]])
        self._sizes: list[int] = []
        self._polled: list[int] = []
        self._readings: list[float] = []
        self._outcomes: list[float | None] = []  # each step's score, statistic and alarm
        # Of each step with a suspect: its place among those waiting, the suspect and the threshold.
        self._suspicions: list[float] = []

    def write(
        self,
        step: int,
        unit: tuple[int, ...],
        readings: Sequence[float],
        score: float | None,
        statistic: float,
        alarm: bool,
    ) -> None:
        if statistic > 0 and (found := self._suspect()):
            self._suspicions += (len(self._sizes), *found)
        self._sizes.append(len(unit))
        self._polled += unit
        self._readings += readings
        self._outcomes += (score, statistic, alarm)

    def flush(self) -> None:
        """Spell the steps that are waiting. Until then they take memory, and `sampling` leaves them out."""
        count = len(self._sizes)
        if not count:
            return
        is_polled = np.arange(self._width) < np.array(self._sizes)[:, None]
        sensors = np.full(is_polled.shape, -1, np.int32)
        sensors[is_polled] = self._polled
        readings = np.full(is_polled.shape, np.nan)
        readings[is_polled] = self._readings
        scores, statistics, alarms = np.array(self._outcomes, float).reshape(count, 3).T
        suspicions = np.reshape(self._suspicions, (-1, 3))
        suspects = np.full(count, -1)
        thresholds = np.full(count, np.nan)
        suspects[suspicions[:, 0].astype(int)] = suspicions[:, 1]
        thresholds[suspicions[:, 0].astype(int)] = suspicions[:, 2]
        steps = self._skipped + self._steps + np.arange(1, count + 1)
        columns = [
            _spelt(steps, 0),
            *map(self._named, sensors.T),
            *(_spelt(column, _DECIMALS) for column in (*readings.T, scores, statistics)),
            _spelt(alarms, 0),
            self._named(suspects),
            _spelt(thresholds, _DECIMALS),
        ]
        comma = np.full((count, 1), ord(","), np.uint8)
        letters = np.hstack([part for column in columns for part in (column, comma)])
        letters[:, -1] = ord("\n")
        self._file.write(letters[letters != 0].tobytes().decode())
        self._reads = (self._reads + np.bincount(sensors[is_polled], minlength=len(self._reads))).tolist()
        self._steps += count
        self.polls.append(sensors)
        for waiting in (self._sizes, self._polled, self._readings, self._outcomes, self._suspicions):
            waiting.clear()

    def _named(self, sensors: np.ndarray) -> np.ndarray:
        """Return a row of UTF-8 codes for each sensor, padded with zeros. The sensor −1 has nothing else."""
        return self._spelt_names[sensors].view(np.uint8).reshape(len(sensors), -1)

    def close(self) -> None:
        self.flush()
        super().close()


def _spelt(numbers: np.ndarray, decimals: int) -> np.ndarray:
    """Return a row of ASCII codes for each number, padded with zeros. NaN has nothing else."""
    is_known = ~np.isnan(numbers)
    sizes = np.abs(np.where(is_known, numbers, 0))
    if sizes.max() > _LARGEST_SPELT:
        texts = np.array([b"%.*f" % (decimals, number) for number in numbers])
        return texts.view(np.uint8).reshape(len(numbers), -1) * is_known[:, None]
    rest = np.rint(sizes * 10**decimals).astype(np.int64)
    places: list[np.ndarray] = []
    while len(places) <= decimals or rest.any():
        is_shown = (rest > 0) | (len(places) <= decimals)
        rest, digits = np.divmod(rest, 10)
        places.append((digits + ord("0")) * is_shown)
    if decimals:
        places.insert(decimals, np.full(len(numbers), ord(".")))
    places.append((numbers < 0) * ord("-"))
    return np.array(places[::-1], np.uint8).T * is_known[:, None]
