"""The first minute: the time lost to compiling with an empty cache, and the warm speeds, against the release."""

import os
import resource
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import RELEASE, ROOT, export_release, report

_MOST_LOST = 0.5  # of the time that the release loses
# Of the release's speed. Two builds of the same code can differ by a tenth, as their loops happen to lie in memory.
_LEAST_SPEED = 0.9
_ROUNDS = 15  # of timing each speed


class Speed(NamedTuple):
    """Runs of a bundled scenario with no change and no alarm, long enough for the set-up not to count."""

    scenario: str
    policy: str
    steps: int  # in each run


# Each command, with the speeds that are timed on the cache that it leaves. The second has to compile `scan.py` for one.
COMMANDS = {
    "estimate lossy-field": [Speed("lossy-field", "round-robin", 150_000)],
    "compare off-topology --policies round-robin,pooled": [
        Speed("off-topology", "pooled", 200_000),
        Speed("off-topology", "round-robin", 2_000_000),
    ],
}
# For each line of a `Speed` on stdin, this prints the steps per second. It uses only what the release has too.
_TIMER = """
import sys, time, warnings, netsim
warnings.simplefilter("ignore")
for line in sys.stdin:
    name, policy, steps = line.split()
    keys = {"horizon": int(steps), "change": {"kind": "none"}, "detector.policy": policy, "detector.threshold": 500}
    scenario = netsim.load(name, keys | {"detector.rho": 0.7})
    start = time.process_time()
    result = netsim.estimate(scenario, runs=10, engine="compiled", workers=1)
    print(result.steps / (time.process_time() - start), flush=True)
"""


class Tree(NamedTuple):
    """One version of the code, and a folder for all that its commands write."""

    source: Path
    scratch: Path

    def environment(self, cache: str) -> dict[str, str]:
        """The variables for a process that runs this code, with the Numba cache of this name."""
        return os.environ | {
            "PYTHONPATH": str(self.source),
            "NUMBA_CACHE_DIR": str(self.scratch / cache),
            "MPLCONFIGDIR": str(self.scratch / "matplotlib"),
        }

    def seconds(self, cache: str, *arguments: str) -> float:
        """The processor seconds of a fresh Python process. The compiler uses one core, so they are also its wait."""
        before = _seconds_of_children()
        line = [sys.executable, *arguments]
        subprocess.run(line, cwd=self.scratch, env=self.environment(cache), capture_output=True, check=True)
        return _seconds_of_children() - before

    def prepare(self) -> None:
        """Make the bytecode and matplotlib's list of fonts, which would otherwise pass for Numba's work."""
        self.scratch.mkdir()
        self.seconds("unused", "-m", "compileall", str(self.source / "netsim"), str(self.source / "viz"))
        self.seconds("unused", "-c", "import matplotlib.pyplot, numba, scipy.stats")

    def lost(self, name: str, command: str, cache: str) -> float:
        """Report the command's seconds with an empty cache and with the one that it leaves. Returns the difference."""
        cold = self.seconds(cache, "-m", "netsim", *shlex.split(command))
        warm = self.seconds(cache, "-m", "netsim", *shlex.split(command))
        report(f"{name}, with an empty cache", cold, "s")
        report(f"{name}, warm", warm, "s")
        return cold - warm

    def timer(self, cache: str) -> subprocess.Popen[str]:
        """A process that runs `_TIMER` on this code, for `_steps_per_second`."""
        return subprocess.Popen(
            [sys.executable, "-c", _TIMER],
            cwd=self.scratch,
            env=self.environment(cache),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )


def _seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _steps_per_second(timer: subprocess.Popen[str], speed: Speed) -> float:
    assert timer.stdout is not None
    print(*speed, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def _compare_speeds(release: Tree, current: Tree, cache: str, speeds: list[Speed]) -> None:
    """The two take turns, so that a slow spell of the machine hits both alike. The first turn only loads."""
    with release.timer(cache) as old, current.timer(cache) as new:
        for speed in speeds:
            rounds = [
                (_steps_per_second(old, speed), _steps_per_second(new, speed)) for _ in range(1 + _ROUNDS)
            ][1:]
            millions = statistics.median(now for _, now in rounds) / 1e6
            ratio = statistics.median(now / before for before, now in rounds)
            report(
                f"warm {speed.policy}, {millions:.3g} M steps/s, against the release",
                ratio,
                "×",
                least=_LEAST_SPEED,
            )


def main() -> None:
    """Time each command cold and warm, by the release and by this code, and then the kernels that it compiled."""
    with tempfile.TemporaryDirectory() as folder:
        release = Tree(Path(folder, RELEASE), Path(folder, "release"))
        current = Tree(ROOT, Path(folder, "current"))
        if not export_release(release.source):
            return
        release.prepare()
        current.prepare()
        for number, (command, speeds) in enumerate(COMMANDS.items()):
            print(f" netsim {command}")
            cache = f"cache-{number}"
            before = release.lost(f"release {RELEASE}", command, cache)
            now = current.lost("this code", command, cache)
            report("time lost to compiling, against the release", now / before, "×", most=_MOST_LOST)
            _compare_speeds(release, current, cache, speeds)
