"""What a plan on the first days of a public log promises, beside what `watch` does on the next day."""

import pickle
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import netsim
from benchmarks.measure import report

LOGS = Path(__file__).parents[2] / "shared" / "data" / "logs"
_DAY = 86_400
_DEADLINE = 45 * 60  # seconds
_STARTS = 40  # times of the held-out day at which faults are planted,
_FAULTS_EACH = 26  # and how many at each


class Site(NamedTuple):
    """A public log, and how a plan is made on it."""

    file: str
    interval: int  # seconds
    training_days: int
    planned_days: int
    size: dict[str, list[float]]  # of the change: about two deviations of the usual sensor
    reading: dict[str, Any]  # for pandas, which reads the held-out day


SITES = (
    Site(
        "subsfin.txt", 30, 2, 4, {"offset": [7, -7]}, {"sep": r"[\s,]+", "header": None, "engine": "python"}
    ),
    Site("los_speed.csv", 300, 3, 6, {"offset": [20, -20]}, {}),
    Site("datatraining.txt", 60, 2, 4, {"shift": [2, -2]}, {}),
)


def scenario_of(site: Site) -> dict[str, Any]:
    """The scenario that plans on the site's first days."""
    log = {"path": LOGS / site.file, "interval": site.interval, "until": f"{site.planned_days} days"}
    if site.file == "datatraining.txt":
        log["ignore"] = "Occupancy"
    return {
        "seed": 1,
        "log": log,
        "change": {"kind": "mean", "place": "anywhere", **site.size},
        "detector": {"train": f"{site.training_days} days", "onboard": False},
        "require": {"false_alarm_every": "1 day", "detect_within": f"{_DEADLINE} s", "confidence": 0.8},
    }


def outcome(site: Site, folder: Path) -> tuple[float, int]:
    """The share of planted faults that `watch` finds in time on the next day, and its alarms with none planted."""
    monitor = netsim.watch(folder)
    table = pd.read_csv(LOGS / site.file, **site.reading)
    values = (table if site.reading else table[monitor.sensors]).to_numpy(float)
    day = _DAY // site.interval
    window = _DEADLINE // site.interval
    ((key, sizes),) = site.size.items()
    units = values[: site.training_days * day].std(axis=0) if key == "shift" else np.ones(values.shape[1])
    rows = values[site.planned_days * day :][:day]
    rng = np.random.default_rng(0)
    starts = set(np.linspace(day // 24, day - window, _STARTS).astype(int).tolist())
    found = alarms = 0
    for number, row in enumerate(rows):
        for _ in range(_FAULTS_EACH if number in starts else 0):
            sensor = int(rng.integers(rows.shape[1]))
            planted = rows[number : number + window].copy()
            planted[:, sensor] += rng.choice(sizes) * units[sensor]
            branch = pickle.loads(pickle.dumps(monitor))
            named = (str(one) for later in planted for alarm in branch.feed(later) for one in alarm["unit"])
            found += monitor.sensors[sensor] in named
        alarms += len(monitor.feed(row))
    return found / (len(starts) * _FAULTS_EACH), alarms


def main() -> None:
    """Report each plan's promise beside the outcome, if the public logs are there."""
    for site in SITES if LOGS.is_dir() else ():
        with tempfile.TemporaryDirectory() as home:
            started = time.perf_counter()
            plan = netsim.plan(scenario_of(site), out=Path(home, "plan"))
            taken = time.perf_counter() - started
            share, alarms = outcome(site, plan.folder)
        is_target = site is SITES[0]
        promised = plan.best["detected_share"]
        print(f"  {site.file}: {plan.verdict}")
        report(f"the plan, of {len(plan.rows)} designs", taken, "s", most=120 if is_target else None)
        report(f"found by watch, against {promised:.1%} promised", 100 * share, "%")
        report("the gap between those", 100 * abs(share - promised), "points", most=10 if is_target else None)
        report("false alarms of watch in that day", alarms, "", most=4 if is_target else None)
    if LOGS.is_dir():
        _over_the_radio(SITES[0])


def _over_the_radio(site: Site) -> None:
    """The log's 52 columns have no names, so they stand for the lab's motes 1 to 52."""
    links = LOGS.parent / "topologies" / "conn_scaled_1.00.txt"
    started = time.perf_counter()
    plan = netsim.plan(scenario_of(site) | {"network": {"mac": "tsch", "links": links, "gateways": [1]}})
    print(f"  {site.file} under tsch: {plan.verdict}")
    report(f"the plan, of {len(plan.rows)} designs", time.perf_counter() - started, "s")
