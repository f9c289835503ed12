"""Replay of a log of 50 sensors, against pandas merely reading the file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import process, report

BLOCK = 50_000


def write_log(path: Path, rows: int) -> None:
    """One block of noise over and over, under a running clock."""
    lines = (
        pd.DataFrame(np.random.default_rng(0).normal(20, 2, (BLOCK, 50)))
        .round(4)
        .to_csv(index=False, header=False)
    )
    with path.open("w") as file:
        file.write("time," + ",".join(f"s{k}" for k in range(50)) + "\n")
        for start in range(0, rows, BLOCK):
            stamps = np.datetime64("2024-01-01T00:00:00") + np.arange(start, start + BLOCK)
            file.writelines(
                f"{stamp},{line}\n" for stamp, line in zip(stamps.astype(str), lines.splitlines())
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, times = Path(folder, "log.csv"), []
        for rows in (250_000, 1_000_000):
            write_log(path, rows)
            taken, memory = process("-m", "netsim", "replay", path, "--train", 10_000)
            times.append(taken)
        reading = process("-c", f"import pandas; pandas.read_csv({str(path)!r})")[0]
    report(f"a million rows, with pictures ({taken / reading:.1f} × pandas)", taken, "s", most=60)
    report("its memory", memory, "MB", most=2_000)
    report("four times the rows", times[1] / times[0], "× time", most=4.4)
