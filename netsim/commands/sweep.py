"""`sweep`: a grid of scenarios. Each point is saved as it ends, so a killed sweep resumes."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from netsim.commands.estimate import effort_for
from netsim.commands.sweep_points import Point, PointRow, evaluated
from netsim.commands.weak_spots import write_maps
from netsim.engines.choice import choose
from netsim.engines.engine import Engine
from netsim.errors import InputError
from netsim.keys import key_of
from netsim.phrases import counted, duration, figure
from netsim.results.cells import Row
from netsim.results.folder import PathLike, Record, Result, load_result, recording
from netsim.results.partial import Partial
from netsim.results.plan_tables import found_share
from netsim.results.site import shelf_life_notes
from netsim.results.staging import Destination, Numbered
from netsim.results.summary import strict
from netsim.scenario.building import prepare
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.objects import is_site
from netsim.scenario.plugins import plugin_name
from netsim.values import printed, typed
from netsim.workers.pool import Pool
from netsim.workers.progress import warn_if_long

MAX_POINTS = 10_000
_MOST_MAPS = 200  # points whose maps are saved
_TIMED_POINTS = 10  # after which the compiling weighs little in a forecast
_KEPT_APART = ("notes", "map")  # the keys of a point's figures that its row in the result lacks
Axes = Mapping[str, Sequence[Any]]  # the values of each varied key
Settings = dict[str, Any]  # one value of each varied key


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
    """Find the delay and the false alarms at every combination of the values of some scenario keys.

    Finished points wait in the folder `out` + ".partial", so a sweep that is stopped resumes. If `out` holds this
    very sweep already, that result is returned.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        vary: The values of each key, as in {"change.rho": [0.5, 0.7]}. The last key moves fastest.
        runs: How many runs to make of each point that is simulated; by default 1,000. With `precision`, the most.
        precision: Make runs until the standard error is this share of the mean, such as 0.01.
        engine: "auto" for the quickest that is valid, or "exact", "compiled" or "simpy".
        workers: How many local cores to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask scheduler, which then does the work.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result` whose `rows` have each point's values and figures, with delays and ARLs in steps. A point that
            cannot run has its reason under `skipped`.
    """
    engines = choose(engine, Engine.performance)
    effort = effort_for(runs, precision)
    loaded = load(scenario, overrides, seed)
    points = [Point(loaded.with_overrides(settings), effort, engines) for settings in _grid(vary)]
    identity = key_of(list(vary), [point.key for point in points])
    if not overwrite and (earlier := _finished_earlier(out, identity)):
        return earlier
    destination = None if out is None else Destination(out, overwrite)
    saved = Partial(out)
    done = {point.key: row for point in points if (row := saved.get(point.key))}
    resumed = len(done)
    with Pool(workers, scheduler, progress) as pool:
        _evaluate_the_rest(points, done, saved, pool)
    figures = [done[point.key] for point in points]
    axes = {key: _recorded(values) for key, values in vary.items()}
    rows = list(map(_result_row, _grid(axes), points, figures))
    with recording("sweep", loaded, destination, overwrite) as record:
        if all(row["skipped"] for row in rows):
            saved.clear(done)
            raise InputError(f"no point can run. {rows[0]['skipped']}")
        if not any(map(_moves_the_site, vary)):
            _write_maps(record, points, figures)
        record.table("rows", rows)
        axes = {key: _distinct(values) for key, values in axes.items()}
        values = {
            "vary": axes,
            "rows": rows,
            "resumed": resumed,
            "identity": identity,
            "notes": _notes(figures),
        }
        warnings = _gathered_warnings(rows, list(vary)) + shelf_life_notes(rows)
        flags = [*_flags(axes, runs, precision), "--engine", engines.name]
        record.conclude(_verdict(rows, list(vary)), values, warnings, "scenario.toml", *flags)
    saved.clear(done)
    return record.result


def _grid(vary: Axes) -> list[Settings]:
    """Return every combination of the values, or refuse what cannot be varied."""
    if not vary or not all(map(_is_a_list_of_values, vary.values())):
        raise InputError("--vary: give a key and a list of its values, such as change.rho=0.5,0.7.")
    every_value = (value for values in vary.values() for value in values)
    if any(is_site(value) and not isinstance(value, np.ndarray) for value in every_value):
        raise InputError(
            "--vary: a graph or a table cannot be a value. Save each to a file, and vary topology.path."
        )
    if (count := math.prod(map(len, vary.values()))) > MAX_POINTS:
        raise InputError(f"--vary: {count:,} points is past the limit of {MAX_POINTS:,}. Use fewer values.")
    return [dict(zip(vary, values)) for values in product(*vary.values())]


def _is_a_list_of_values(given: Any) -> bool:
    return not isinstance(given, str) and hasattr(given, "__len__") and len(given) > 0


def _finished_earlier(out: PathLike | None, identity: str) -> Result | None:
    """Return the result that the folder `out` holds already, if it is of this very sweep."""
    if out is None or isinstance(out, Numbered):
        return None
    with suppress(InputError):
        earlier = load_result(out)
        if earlier.summary.get("identity") == identity:
            return earlier
    return None


def _evaluate_the_rest(points: list[Point], done: dict[str, PointRow], saved: Partial, pool: Pool) -> None:
    """Add each missing point's row to `done` under its key, and save it. An interrupt is raised again at the end."""
    missing = {point.key: point for point in points if point.key not in done}
    started = time.monotonic()
    with pool.bar("points", len(points)) as advance:
        advance(len(done))
        for made, (point, row) in enumerate(evaluated(list(missing.values()), pool), 1):
            done[point.key] = row
            saved.put(point.key, row)
            advance(1)
            if made == _TIMED_POINTS:
                seconds_left = (time.monotonic() - started) / made * (len(points) - len(done))
                warn_if_long(seconds_left, "At this pace the sweep", "It resumes if it is stopped.")
    if any(key not in done for key in missing):
        raise KeyboardInterrupt


def _recorded(values: Sequence[Any]) -> list[Any]:
    """Return a key's values as the rows hold them. Plug-ins of one name are numbered."""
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


def _distinct(values: Sequence[Any]) -> list[Any]:
    """Return the values without repeats. They are told apart by their JSON, since some may be lists."""
    return list({json.dumps(value): value for value in values}.values())


def _result_row(settings: Settings, point: Point, figures: PointRow) -> Row:
    shown = {key: value for key, value in figures.items() if key not in _KEPT_APART}
    return {**settings, **shown, "seed": point.scenario.spec.seed}


def _notes(figures: list[PointRow]) -> list[str]:
    return list(dict.fromkeys(note for row in figures for note in row.get("notes", ())))


def _moves_the_site(key: str) -> bool:
    """Whether the points may have different sensors or places if this key is varied, and so no common map."""
    return key in ("seed", "site_seed") or key.startswith("topology")


def _write_maps(record: Record, points: list[Point], figures: list[PointRow]) -> None:
    maps = [row.get("map") for row in figures]
    mapped = [point for point, own in zip(points, maps) if own]
    if mapped:
        write_maps(record, prepare(mapped[0].scenario).world.topology, maps[:_MOST_MAPS])


def _flags(axes: Axes, runs: int | None, precision: float | None) -> list[object]:
    """Return the flags that ask for these points again, with the same effort."""
    flags: list[object] = []
    for key, values in axes.items():
        flags += ["--vary", f"{key}={','.join(map(typed, values))}"]
    if runs:
        flags += ["--runs", runs]
    if precision:
        flags += ["--precision", precision]
    return flags


def _where(row: Row, keys: list[str]) -> str:
    return ", ".join(f"{key} = {printed(row[key])}" for key in keys)


def _gathered_warnings(rows: list[Row], keys: list[str]) -> list[str]:
    """Return each distinct warning once, with the first point that it concerns unless it concerns them all."""
    concerned: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        for warning in row["warnings"]:
            concerned[warning].append(row)
        if row["skipped"]:
            concerned[f"Skipped: {row['skipped']}"].append(row)
    warnings = []
    for warning, own in concerned.items():
        if len(own) == len(rows):
            warnings.append(warning)
            continue
        more = f" and {counted(len(own) - 1, 'other point')}" if len(own) > 1 else ""
        warnings.append(f"At {_where(own[0], keys)}{more}: {warning}")
    return warnings


def _verdict(rows: list[Row], keys: list[str]) -> str:
    engines = " and ".join(dict.fromkeys(row["engine"] for row in rows if row["engine"]))
    text = f"{counted(len(rows), 'point')} on the {engines} engine."
    return text + (_range_of_shares(rows, keys) or _range_of_means(rows, keys))


def _range_of_shares(rows: list[Row], keys: list[str]) -> str:
    """Return a sentence on the least and the most changes found, if several points can miss a change."""
    known = [row for row in rows if row.get("found_share") is not None]
    if len(known) < 2:
        return ""
    known.sort(key=lambda row: row["found_share"])
    least, most = (f"{found_share(row)} ({_where(row, keys)})" for row in (known[0], known[-1]))
    return f" The share of the changes found runs from {least} to {most}."


def _range_of_means(rows: list[Row], keys: list[str]) -> str:
    """Return a sentence on the least and the greatest delay, or with no delay, ARL. It is in time where it can be."""
    measure = "delay" if any(row["delay"] for row in rows) else "arl"
    name = "mean delay" if measure == "delay" else "ARL"
    known = [row for row in rows if row[measure] and not row["censored"]]
    if len(known) < 2:
        return ""
    is_timed = all(row.get(f"{measure}_seconds") for row in known)
    column = f"{measure}_seconds" if is_timed else measure
    worded = duration if is_timed else figure
    known.sort(key=lambda row: row[column])
    least, most = (f"{worded(row[column])} ({_where(row, keys)})" for row in (known[0], known[-1]))
    return f" The {name} runs from {least} to {most}{'' if is_timed else ' steps'}."
