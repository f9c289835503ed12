"""The trace of a run, streamed to disk a step at a time."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from netsim.results.csv_tables import as_text

_REMEMBERED_UNITS = 4096  # whose cells are kept ready; a family can have millions


def _quoted(name: object) -> str:
    text = as_text(str(name))
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\n\r') else text


class TraceWriter:
    """Columns: step, sensor_1…, reading_1…, score, statistic, alarm. A lost reading is an empty cell.

    Numbers keep their full precision, unless `decimals` is given, which is quicker and takes less room.
    """

    def __init__(self, path: Path, names: Sequence[object], width: int, decimals: int | None = None) -> None:
        self._names = [_quoted(name) for name in names]
        self._width = width
        self._number_format = "%s" if decimals is None else f"%.{decimals}f"
        self._layout = lru_cache(_REMEMBERED_UNITS)(self._lay_out)
        self._reads = [0] * len(names)
        self._steps = 0
        self._file = path.open("w", encoding="utf-8", newline="")
        places = [f"{column}_{place}" for column in ("sensor", "reading") for place in range(1, width + 1)]
        self._file.write(",".join(["step", *places, "score", "statistic", "alarm"]) + "\n")

    def _lay_out(self, unit: tuple[int, ...]) -> tuple[str, str]:
        """The unit's sensor cells, and the format of its readings, the score and the statistic."""
        padding = [""] * (self._width - len(unit))
        sensors = [self._names[sensor] for sensor in unit]
        number = self._number_format
        return ",".join([*sensors, *padding]), ",".join([*[number] * len(unit), *padding, number, number])

    def write(
        self,
        step: int,
        unit: tuple[int, ...],
        readings: Sequence[float],
        score: float | None,
        statistic: float,
        alarm: bool,
    ) -> None:
        """Add a step's row. `readings` has one value for each sensor of `unit`."""
        self._steps += 1
        for sensor in unit:
            self._reads[sensor] += 1
        if score is None:
            score = math.nan
        sensors, number_formats = self._layout(unit)
        numbers = (number_formats % (*readings, score, statistic)).replace("nan", "")
        self._file.write(f"{step},{sensors},{numbers},{1 if alarm else 0}\n")

    def sampling(self) -> dict[str, Sequence[float]]:
        """Per sensor: how often it was read, and in what share of the steps."""
        return {"reads": self._reads, "share": [count / max(self._steps, 1) for count in self._reads]}

    def close(self) -> None:
        self._file.close()
