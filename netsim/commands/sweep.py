"""`sweep`: a grid of scenarios. Each point is saved as it ends, so a killed sweep resumes."""

import hashlib
import json
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from netsim.commands.best.search import settled
from netsim.commands.estimate import check_horizon, effort_for
from netsim.commands.figures import in_seconds, simulated_use
from netsim.commands.requirements import checks, verdict_keys
from netsim.commands.weak_spots import coverage_rows, site_map, write_maps
from netsim.engines.answers import Effort
from netsim.engines.choice import Choice, choose
from netsim.engines.engine import Engine
from netsim.engines.thresholds import threshold_within
from netsim.errors import InputError, in_file
from netsim.network.ledger import LIFETIME_KEYS
from netsim.phrases import counted, duration, figure
from netsim.results.folder import PathLike, Result, load_result, recording
from netsim.results.partial import Partial, part_key
from netsim.results.plan_tables import found_share
from netsim.results.site import shelf_life_notes
from netsim.results.staging import Destination, Numbered
from netsim.results.summary import strict
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario, ScenarioLike, load
from netsim.scenario.objects import is_site
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.plugins import plugin_name
from netsim.scenario.setup import Setup
from netsim.values import printed, typed
from netsim.workers.pool import Pool
from netsim.workers.progress import warn_if_long

MAX_POINTS = 10_000
_MOST_MAPS = 200
_TIMED_POINTS = 10  # after which the compiling weighs little in a forecast
Row = dict[str, Any]
_COLUMNS = (
    "threshold",
    "arl",
    "arl_se",
    "delay",
    "delay_se",
    "delay_95",
    "blind",
    "located",
    "runs",
    "censored",
    "false_alarms",
)
_NETWORK_COLUMNS = (
    "delivery_rate",
    "complete_rate",
    "latency_mean",
    "energy_per_step",
    "first_death",
    "first_death_basis",
    *LIFETIME_KEYS,
)


@dataclass(frozen=True)
class _Point:
    scenario: Scenario
    effort: Effort
    engines: Choice

    @property
    def key(self) -> str:
        """Differs whenever anything does that the point's figures rest on."""
        return part_key(self.scenario.fingerprint, self.effort, self.engines.name)


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    *,
    runs: int | None = None,
    precision: float | None = None,
    engine: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Evaluate every combination of `vary`, such as {"change.rho": [0.5, 0.7]}; the last key moves fastest.

    Finished points wait in the folder `out` + ".partial" until the sweep ends.
    """
    engines, effort = choose(engine, Engine.performance), effort_for(runs, precision)
    loaded = load(scenario, overrides, seed)
    grid = _grid(vary)
    points = [_Point(loaded.with_overrides(values), effort, engines) for values in grid]
    identity = hashlib.sha256(" ".join([*vary, *(point.key for point in points)]).encode()).hexdigest()
    if not (out is None or overwrite or isinstance(out, Numbered)):
        with suppress(InputError):
            if (earlier := load_result(out)).summary.get("identity") == identity:
                return earlier
    destination = None if out is None else Destination(out, overwrite)
    saved = Partial(out)
    done = {point.key: row for point in points if (row := saved.get(point.key))}
    resumed, started = len(done), time.monotonic()
    with Pool(workers, scheduler, progress) as pool, pool.bar("points", len(points)) as advance:
        advance(resumed)
        for point, row in _evaluated(list({p.key: p for p in points if p.key not in done}.values()), pool):
            done[point.key] = row
            saved.put(point.key, row)
            advance(1)
            if (made := len(done) - resumed) == _TIMED_POINTS:
                left = (time.monotonic() - started) / made * (len(points) - len(done))
                warn_if_long(left, "At this pace the sweep", "It resumes if it is stopped.")
    if any(point.key not in done for point in points):
        raise KeyboardInterrupt
    shown = _grid({key: _recorded(values) for key, values in vary.items()})
    rows = [
        values | done[point.key] | {"seed": point.scenario.spec.seed} for values, point in zip(shown, points)
    ]
    with recording("sweep", loaded, destination, overwrite) as record:
        if all(row["skipped"] for row in rows):
            saved.clear(done)
            raise InputError(f"no point can run. {rows[0]['skipped']}")
        warnings = _gathered(rows, list(vary)) + shelf_life_notes(rows)
        notes = list(dict.fromkeys(note for row in rows for note in row.pop("notes", ())))
        maps = [row.pop("map", None) for row in rows]
        site_varies = any(key in ("seed", "site_seed") or key.startswith("topology") for key in vary)
        if any(maps) and not site_varies:
            shown_point = next(point for point, own in zip(points, maps) if own)
            write_maps(record, prepare(shown_point.scenario).world.topology, maps[:_MOST_MAPS])
        record.table("rows", rows)
        axes = {
            key: list({json.dumps(values[key]): values[key] for values in shown}.values()) for key in vary
        }
        flags: list[object] = []
        for key, axis in axes.items():
            flags += ["--vary", f"{key}={','.join(map(typed, axis))}"]
        if runs:
            flags += ["--runs", runs]
        if precision:
            flags += ["--precision", precision]
        values = {"vary": axes, "rows": rows, "resumed": resumed, "identity": identity, "notes": notes}
        record.conclude(
            _verdict(rows, list(vary)), values, warnings, "scenario.toml", *flags, "--engine", engines.name
        )
    saved.clear(done)
    return record.result


def _grid(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not vary or any(
        isinstance(values, str) or not hasattr(values, "__len__") or not len(values)
        for values in vary.values()
    ):
        raise InputError("--vary: give a key and a list of its values, such as change.rho=0.5,0.7.")
    if any(
        is_site(value) and not isinstance(value, np.ndarray) for values in vary.values() for value in values
    ):
        raise InputError(
            "--vary: a graph or a table cannot be a value. Save each to a file, and vary topology.path."
        )
    if (count := math.prod(map(len, vary.values()))) > MAX_POINTS:
        raise InputError(f"--vary: {count:,} points is past the limit of {MAX_POINTS:,}. Use fewer values.")
    return [dict(zip(vary, values)) for values in product(*vary.values())]


def _recorded(values: Sequence[Any]) -> list[Any]:
    """As the rows hold them. Plug-ins of one name are numbered."""
    recorded = []
    namesakes: dict[str, list[Any]] = defaultdict(list)
    for value in values:
        if not callable(value):
            recorded.append(strict(value))
            continue
        name = plugin_name(value)
        namesakes[name].append(value)
        number = namesakes[name].index(value) + 1
        recorded.append(name if number == 1 else f"{name} #{number}")
    return recorded


def _evaluated(points: list[_Point], pool: Pool) -> Iterator[tuple[_Point, Row]]:
    """Many points go to a worker each. A few take turns, with their runs spread over the workers."""
    if len(points) >= 2 * pool.workers:
        with closing(pool.each(_on_worker, points)) as results:
            yield from ((points[number], row) for number, row in results if row)
        return
    for point in points:
        if row := _row(point, pool):
            yield point, row
        if pool.interrupted:
            return


def _on_worker(point: _Point, stop: np.ndarray) -> Row | None:
    with suppress(KeyboardInterrupt):
        row = _row(point, Pool(stop=stop))
        return None if stop[0] else row
    return None


def _row(point: _Point, pool: Pool) -> Row | None:
    """None if it was interrupted."""
    row: Row = dict.fromkeys((*_COLUMNS, "engine", "skipped")) | {"lower_bound_only": False, "warnings": []}
    try:
        with in_file(point.scenario.name):
            found = settled(point.scenario, pool)
            row |= _figures(prepare(found.scenario), point, pool)
            if found.search:
                row |= {"search": found.search, "warnings": [*found.warnings, *row["warnings"]]}
    except InputError as error:
        row["skipped"] = str(error).removeprefix(f"{point.scenario.name}: ")
    return None if pool.interrupted else strict(row)


def _figures(setup: Setup, point: _Point, pool: Pool) -> Row:
    point.engines.check(setup, pool)
    check_horizon(setup.scenario)
    threshold = threshold_within(setup, point.effort.precision, pool)
    found = point.engines.ask(setup, pool, lambda engine: engine.performance(threshold, point.effort))
    row = {
        key: value
        for key, value in vars(found).items()
        if key not in ("by_start", "network", "quantiles", "law", "coverage", "found")
    }
    row |= {"threshold": threshold.value, "blind": setup.visibility.blind} | threshold.counted() | found.found
    row["warnings"] = [*warnings_of(setup), *threshold.warnings, *found.warnings]
    row["notes"] = setup.notes
    row["delay_95"] = found.quantiles.get("95%")
    quiet = simulated_use(setup, threshold.value, pool) if setup.network and not pool.interrupted else None
    if setup.world.changes:
        row["map"] = site_map(setup, coverage_rows(setup, found.coverage), quiet.joules if quiet else None)
    if not pool.interrupted:
        traffic = found.network or (quiet.summary if quiet else None)
        row |= verdict_keys(checks(setup, threshold, found.coverage, traffic, pool))
    if setup.period:
        row |= in_seconds(row, setup.period)
    if quiet:
        traffic = found.network or quiet.summary
        row |= {key: traffic[key] for key in _NETWORK_COLUMNS}
    return row


def _where(row: Row, keys: list[str]) -> str:
    return ", ".join(f"{key} = {printed(row[key])}" for key in keys)


def _gathered(rows: list[Row], keys: list[str]) -> list[str]:
    """Each distinct warning once, with the first point that it concerns."""
    places: dict[str, list[Row]] = {}
    for row in rows:
        for note in [*row["warnings"], *([f"Skipped: {row['skipped']}"] if row["skipped"] else [])]:
            places.setdefault(note, []).append(row)
    notes = []
    for note, hit in places.items():
        more = f" and {counted(len(hit) - 1, 'other point')}" if len(hit) > 1 else ""
        notes.append(note if len(hit) == len(rows) else f"At {_where(hit[0], keys)}{more}: {note}")
    return notes


def _verdict(rows: list[Row], keys: list[str]) -> str:
    engines = " and ".join(dict.fromkeys(row["engine"] for row in rows if row["engine"]))
    text = f"{counted(len(rows), 'point')} on the {engines} engine."
    shares = [row for row in rows if row.get("found_share") is not None]
    if len(shares) > 1:
        shares.sort(key=lambda row: row["found_share"])
        ends = [f"{found_share(row)} ({_where(row, keys)})" for row in (shares[0], shares[-1])]
        return f"{text} The share of the changes found runs from {ends[0]} to {ends[1]}."
    measure = "delay" if any(row["delay"] for row in rows) else "arl"
    known = [row for row in rows if row[measure] and not row["censored"]]
    if len(known) > 1:
        timed = all(row.get(f"{measure}_seconds") for row in known)
        key, shown = (f"{measure}_seconds", duration) if timed else (measure, figure)
        known.sort(key=lambda row: row[key])
        ends = [f"{shown(row[key])} ({_where(row, keys)})" for row in (known[0], known[-1])]
        name = "mean delay" if measure == "delay" else "ARL"
        text += f" The {name} runs from {ends[0]} to {ends[1]}{'' if timed else ' steps'}."
    return text
