"""The trace of a run, streamed to disk a step at a time."""

from collections.abc import Sequence
from pathlib import Path

from netsim.results.csv_tables import as_text


def _quoted(name: object) -> str:
    text = as_text(str(name))
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\n\r') else text


class TraceWriter:
    """Columns: step, sensor_1…, reading_1…, score, statistic, alarm. A lost reading is an empty cell."""

    def __init__(self, path: Path, names: Sequence[object], width: int) -> None:
        self._names, self._width = [_quoted(name) for name in names], width
        self._unit: tuple[int, ...] | None = None
        self._sensors = self._padding = ""
        self._reads, self._steps = [0] * len(names), 0
        self._file = path.open("w", encoding="utf-8", newline="")
        places = [f"{column}_{place}" for column in ("sensor", "reading") for place in range(1, width + 1)]
        self._file.write(",".join(["step", *places, "score", "statistic", "alarm"]) + "\n")

    def write(
        self,
        step: int,
        unit: tuple[int, ...],
        readings: Sequence[float],
        score: float | None,
        statistic: float,
        alarm: bool,
    ) -> None:
        if unit is not self._unit:
            self._unit, self._padding = unit, "," * (self._width - max(len(unit), 1))
            self._sensors = ",".join(map(self._names.__getitem__, unit)) + self._padding
        self._steps += 1
        for sensor in unit:
            self._reads[sensor] += 1
        values = ",".join(map(repr, readings)).replace("nan", "")
        self._file.write(
            f"{step},{self._sensors},{values}{self._padding},{'' if score is None else score},{statistic},"
            f"{1 if alarm else 0}\n"
        )

    def sampling(self) -> dict[str, Sequence[float]]:
        """Per sensor: how often it was read, and in what share of the steps."""
        return {"reads": self._reads, "share": [count / max(self._steps, 1) for count in self._reads]}

    def close(self) -> None:
        self._file.close()
