"""Whole plans, on two cores, with the kernels already compiled."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

import netsim
from benchmarks.measure import RELEASE, ROOT, export_release, report, seconds
from benchmarks.sites import INTEL_LAB

_PATIENCE = 5  # times as long, after which the release is not waited for
REQUIRE = {"false_alarm_every": "30 days", "detect_within": "10 min", "lifetime": "2 years"}
DECOUPLING = {"kind": "decouple", "time": "steady", "place": "anywhere"}
FIELD: dict[str, Any] = {
    "topology": {"kind": "random-geometric", "sensors": 1_000, "side": 200, "range": 10},
    "baseline": {"decay_length": 60},
    "change": DECOUPLING,
    "detector": {"units": "edges"},
    "network": {"gateways": [1, 2, 3, 4], "range": 25, "loss": 0.1, "period": 5, "idle_mw": 0.1},
    "require": REQUIRE,
}


def timed(name: str, most: float | None, scenario: Any, **vary: Any) -> None:
    """Report the seconds of one plan against the target `most`, with whether it found a design."""
    results = []
    taken = seconds(lambda: results.append(netsim.plan(scenario, vary)), 1)
    outcome = "a design" if results[0].feasible else "none"
    report(f"{name} ({outcome} of {len(results[0].rows)})", taken, "s", most=most)


def _field_seconds(source: str | Path, limit: float | None = None) -> float:
    """The seconds of a plan for `FIELD` by the code in the folder `source`, or `limit` if it takes longer.

    Two short commands first compile its kernels.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "field.toml").write_text(tomli_w.dumps(FIELD))

        def call(*words: str, timeout: float | None = None) -> None:
            line = [sys.executable, "-m", "netsim", *words, "--no-plots"]
            place = os.environ | {"PYTHONPATH": str(source)}
            with suppress(subprocess.TimeoutExpired):
                subprocess.run(line, cwd=folder, env=place, capture_output=True, check=True, timeout=timeout)

        for policy in ("pooled", "round-robin"):
            call("estimate", "warehouse", f"--set=detector.policy={policy}", "--runs=2")
        return seconds(lambda: call("plan", "field.toml", timeout=limit), 1)


def against_release() -> None:
    """Report the seconds of a plan for `FIELD`, and how much quicker that is than the release."""
    taken = _field_seconds(ROOT)
    report("a field of 1,000 sensors", taken, "s", most=600)
    with tempfile.TemporaryDirectory() as folder:
        if not export_release(Path(folder)):
            return
        before = _field_seconds(folder, _PATIENCE * taken)
    report(f"quicker than release {RELEASE}, which is stopped at {_PATIENCE}", before / taken, "×", least=3)


def warehouse(sensors: int, **keys: Any) -> Any:
    """The bundled warehouse with so many sensors, at the same density and with its one gateway."""
    site = {"topology.sensors": sensors, "topology.side": round(90 * (sensors / 30) ** 0.5)}
    return netsim.load("warehouse", site | keys)


def main() -> None:
    """Report the seconds of plans for sites of 50 to 1,000 sensors."""
    for policy in ("pooled", "round-robin"):
        netsim.estimate("warehouse", runs=2, overrides={"detector.policy": policy})
    if INTEL_LAB.exists():
        lab = netsim.load(INTEL_LAB, {"change": DECOUPLING, "require": REQUIRE})
        timed("the Intel Lab", 120, lab, **{"network.gateways": ["auto"]})
    timed("a warehouse of 50 sensors", None, warehouse(50))
    timed("of 200, to last 18 months", 60, warehouse(200, **{"require.lifetime": "18 months"}))
    timed("of 200, to last 3 years", None, warehouse(200))
    timed("of 200 on the floor of 30", None, netsim.load("warehouse", {"topology.sensors": 200}))
    timed("of 500, to last 3 years", None, warehouse(500))
    against_release()
