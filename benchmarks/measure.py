"""Timing, memory and reporting for the benchmarks. Each baseline is timed in the same run."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

ROOT = Path(__file__).parents[1]
RELEASE = "f718784"  # the commit that some targets are set against

misses: list[str] = []  # the names of the figures that have missed their targets


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The seconds of the quickest of a few tries. Whatever else the machine does can only add time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best seconds of each, tried in turns so that a slow spell of the machine hits all alike."""
    rounds = [[seconds(work, 1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds)]


# A child's peak memory starts at its parent's, so the command is started by a parent that is tiny.
_LAUNCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(done.stderr.decode() if done.returncode else 0)
"""


def process(*arguments: object) -> tuple[float, float]:
    """The seconds and peak megabytes of a fresh Python process, run in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-c", _LAUNCH, sys.executable, *map(str, arguments)]
        taken, peak = map(float, subprocess.check_output(line, cwd=folder).split())
    return taken, peak / (2**20 if sys.platform == "darwin" else 2**10)


def command(name: str, scenario: dict[str, Any], *flags: object) -> tuple[float, float]:
    """The seconds and peak megabytes of a netsim command on this scenario, in a fresh process."""
    with tempfile.NamedTemporaryFile(suffix=".toml") as file:
        tomli_w.dump(scenario, file)
        file.flush()
        return process("-m", "netsim", name, file.name, *flags)


def quiet_line(sensors: int, steps: int, **detector: Any) -> dict[str, Any]:
    """A scenario of pairs on a line with no change, whose runs all last `steps`."""
    return {
        "horizon": steps,
        "topology": {"kind": "line", "sensors": sensors},
        "detector": {"units": "edges", "rho": 0.7, "threshold": 100} | detector,
    }


def export_release(folder: Path) -> bool:
    """Put the files of `RELEASE` in the folder. If this clone lacks it, say so and return False."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"  This is no clone with the release {RELEASE}, so nothing is timed against that.")
        return False
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return True


def report(name: str, value: float, unit: str, least: float | None = None, most: float | None = None) -> None:
    """Print a figure with its target, and add its name to `misses` if it is under `least` or over `most`."""
    met = (least is None or value >= least) and (most is None or value <= most)
    target = ""
    if least is not None:
        target = f"≥ {least:,g}"
    elif most is not None:
        target = f"≤ {most:,g}"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"  {name:<58}{shown:>11} {unit:<10}{target:<9}{'' if met else 'MISSED'}".rstrip(), flush=True)
    if not met:
        misses.append(name)
