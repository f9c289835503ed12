"""Replay of a log of 50 sensors, against pandas merely reading the file; and of a log of 1,000."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import process, report

BLOCK = 50_000


def write_log(path: Path, rows: int, sensors: int = 50, common: float = 0.0) -> None:
    """Write one block of noise over and over, under a running clock.

    The sensors also share a noise of deviation `common`.
    """
    rng = np.random.default_rng(0)
    block = min(BLOCK, rows)
    values = rng.normal(20, 2, (block, sensors)) + rng.normal(0, common, (block, 1))
    lines = pd.DataFrame(values).round(4).to_csv(index=False, header=False).splitlines()
    with path.open("w") as file:
        file.write("time," + ",".join(f"s{k}" for k in range(sensors)) + "\n")
        for start in range(0, rows, block):
            stamps = np.datetime64("2024-01-01T00:00:00") + np.arange(start, start + block)
            file.writelines(f"{stamp},{line}\n" for stamp, line in zip(stamps.astype(str), lines))


def replayed(path: Path, training: int = 10_000) -> tuple[float, float, float]:
    """The replay's seconds, their ratio to pandas' reading, and its megabytes. Each is the best of two, in turns."""
    replays = []
    readings = []
    for _ in range(2):
        replays.append(process("-m", "netsim", "replay", path, "--train", training))
        readings.append(process("-c", f"import pandas; pandas.read_csv({str(path)!r})")[0])
    taken, memory = min(replays)
    return taken, taken / min(readings), memory


def main() -> None:
    """Report the time and memory of replaying long logs and a wide one."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        write_log(path, 250_000)
        quarter = replayed(path)[0]
        write_log(path, 1_000_000)
        taken, ratio, memory = replayed(path)
        report(f"a million rows, with pictures ({taken:.0f} s)", ratio, "× pandas", most=6)
        report("its memory", memory, "MB", most=2_000)
        report("four times the rows", taken / quarter, "× time", most=4.4)
        write_log(path, 1_000_000, common=5)
        taken, ratio, _ = replayed(path)
        report(f"the same with sensors that predict each other ({taken:.0f} s)", ratio, "× pandas", most=6)
        write_log(path, 20_000, sensors=1_000, common=5)
        taken, ratio, memory = replayed(path, 5_000)
        report(f"20,000 rows of 1,000 such sensors ({taken:.0f} s)", ratio, "× pandas")
        report("its memory", memory, "MB", most=2_000)
