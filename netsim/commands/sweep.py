"""`sweep`: a grid of scenarios. Each point is saved as it ends, so a killed sweep resumes."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from netsim.commands.analyze import analysed
from netsim.commands.estimate import estimated, runs_for
from netsim.engines.pool import Pool
from netsim.engines.runs import engine_name, try_exact
from netsim.errors import InputError, NotApplicable, in_file
from netsim.phrases import counted, figure
from netsim.results.folder import PathLike, Result, check_free, load_result, recording, strict
from netsim.scenario.loading import Scenario, ScenarioLike, load, plugin_name
from netsim.scenario.setup import Setup, prepare
from netsim.values import typed
from netsim.version import __version__

MAX_POINTS = 10_000
Row = dict[str, Any]
_COLUMNS = (
    "threshold",
    "arl",
    "arl_se",
    "delay",
    "delay_se",
    "blind",
    "located",
    "runs",
    "censored",
    "false_alarms",
)
_NETWORK_COLUMNS = ("delivery_rate", "latency_mean", "energy_per_step", "first_death", "first_death_basis")


@dataclass(frozen=True)
class _Point:
    scenario: Scenario
    runs: int
    precision: float | None
    engine: str

    @property
    def key(self) -> str:
        """Differs whenever anything does that the point's figures rest on."""
        parts = (self.scenario.fingerprint, self.runs, self.precision, self.engine, __version__)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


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
    engine = engine_name(engine, ("auto", "exact", "compiled", "simpy"))
    most_runs = runs_for(runs, precision)
    loaded = load(scenario, overrides, seed)
    grid = _grid(vary)
    points = [_Point(loaded.with_overrides(values), most_runs, precision, engine) for values in grid]
    identity = hashlib.sha256(" ".join([*vary, *(point.key for point in points)]).encode()).hexdigest()
    if out is not None:
        with suppress(InputError):
            if not overwrite and (earlier := load_result(out)).summary.get("identity") == identity:
                return earlier
        check_free(out, overwrite)
    saved = _Saved(out)
    done = {point.key: row for point in points if (row := saved.get(point.key))}
    resumed = len(done)
    with Pool(workers, scheduler, progress) as pool, pool.bar("points", len(points)) as advance:
        advance(resumed)
        for point, row in _evaluated(list({p.key: p for p in points if p.key not in done}.values()), pool):
            done[point.key] = row
            saved.put(point.key, row)
            advance(1)
    if any(point.key not in done for point in points):
        raise KeyboardInterrupt
    shown = [
        {key: plugin_name(v) if callable(v) else strict(v) for key, v in values.items()} for values in grid
    ]
    rows = [
        values | done[point.key] | {"seed": point.scenario.spec.seed} for values, point in zip(shown, points)
    ]
    with recording("sweep", loaded, out, overwrite) as record:
        if all(row["skipped"] for row in rows):
            saved.clear(done)
            raise InputError(f"no point can run. {rows[0]['skipped']}")
        warnings = _gathered(rows, list(vary))
        record.table("rows", rows)
        axes = {
            key: list({json.dumps(values[key]): values[key] for values in shown}.values()) for key in vary
        }
        flags = [
            word
            for key, values in axes.items()
            for word in ("--vary", f"{key}={','.join(map(typed, values))}")
        ]
        flags += [
            word
            for flag, value in (("--runs", runs), ("--precision", precision))
            if value
            for word in (flag, str(value))
        ]
        values = {"vary": axes, "rows": rows, "resumed": resumed, "identity": identity}
        record.conclude(
            _verdict(rows, list(vary)), values, warnings, "scenario.toml", *flags, "--engine", engine
        )
    saved.clear(done)
    return record.result


def _grid(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not vary or any(
        isinstance(values, str) or not hasattr(values, "__len__") or not len(values)
        for values in vary.values()
    ):
        raise InputError("--vary: give a key and a list of its values, such as change.rho=0.5,0.7.")
    if (count := math.prod(map(len, vary.values()))) > MAX_POINTS:
        raise InputError(f"--vary: {count:,} points is past the limit of {MAX_POINTS:,}. Use fewer values.")
    return [dict(zip(vary, values)) for values in product(*vary.values())]


class _Saved:
    """One small file per finished point, named by its key and put in place by a rename."""

    def __init__(self, out: PathLike | None) -> None:
        self._folder = None if out is None else Path(f"{Path(out).resolve()}.partial")

    def get(self, key: str) -> Row | None:
        with suppress(OSError, ValueError):
            return json.loads((self._folder / f"{key}.json").read_bytes()) if self._folder else None
        return None

    def put(self, key: str, row: Row) -> None:
        if self._folder:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                (draft := self._folder / f"{key}.draft").write_text(json.dumps(row), encoding="utf-8")
                draft.replace(draft.with_suffix(".json"))
            except OSError as error:
                raise InputError(
                    f"{self._folder}: cannot write there ({error.strerror}). Choose another --out."
                ) from None

    def clear(self, keys: Mapping[str, Row]) -> None:
        """Another sweep's points stay."""
        if self._folder:
            for key in keys:
                (self._folder / f"{key}.json").unlink(missing_ok=True)
            with suppress(OSError):
                self._folder.rmdir()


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
            setup = prepare(point.scenario)
            row |= try_exact(point.engine, lambda: _exact(setup)) or _simulated(setup, point, pool)
    except InputError as error:
        row["skipped"] = str(error).removeprefix(f"{point.scenario.name}: ")
    return None if pool.interrupted else strict(row)


def _exact(setup: Setup) -> Row:
    setup.exact()
    values, warnings = analysed(setup, theory=False)
    if values["arl"] is None or (values["delay"] is None and values["blind"] == 0):
        raise NotApplicable("it cannot solve these units")
    row = {key: values[key] for key in ("threshold", "arl", "delay", "delay_se", "blind", "located")}
    return row | {"arl_se": 0.0, "engine": "exact", "warnings": warnings}


def _simulated(setup: Setup, point: _Point, pool: Pool) -> Row:
    """As in `compare`, a point that is blind to some placements has no delay."""
    values, warnings, _ = estimated(setup, point.runs, point.precision, point.engine, pool)
    row = {key: values[key] for key in ("threshold", "runs", "censored", "false_alarms", "engine", "blind")}
    measured = setup.world.kind == "none" and not values["censored"]
    arl = values["run_length"] if measured else values["calibration"] or {}
    row |= {"arl": arl.get("mean", arl.get("arl")), "arl_se": arl.get("se"), "warnings": warnings}
    if not values["blind"]:
        row |= {"delay": values["delay"]["mean"], "lower_bound_only": values["delay"]["lower_bound_only"]}
        row["delay_se"] = None if row["lower_bound_only"] else values["delay"]["se"]
        row["located"] = values["location_accuracy"]["mean"]
    if setup.network is not None:
        row["delay_seconds"] = row.get("delay") and row["delay"] * setup.network.period
        row |= {key: values["network"][key] for key in _NETWORK_COLUMNS}
    return row


def _where(row: Row, keys: list[str]) -> str:
    return ", ".join(f"{key} = {typed(row[key])}" for key in keys)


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
    measure = "delay" if any(row["delay"] for row in rows) else "arl"
    known = sorted(
        (row for row in rows if row[measure] and not row["censored"]), key=lambda row: row[measure]
    )
    if len(known) > 1:
        ends = [f"{figure(row[measure])} ({_where(row, keys)})" for row in (known[0], known[-1])]
        text += (
            f" The {'mean delay' if measure == 'delay' else 'ARL'} runs from {ends[0]} to {ends[1]} steps."
        )
    return text
