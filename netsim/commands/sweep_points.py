"""The figures of one point of a sweep."""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from netsim.commands.best.search import settled
from netsim.commands.estimate import check_horizon
from netsim.commands.figures import simulated_use
from netsim.commands.requirements import checks, verdict_keys
from netsim.commands.rows import (
    BatteryKeys,
    CheckedKeys,
    CountedKeys,
    FoundKeys,
    SiteMap,
    TimedKeys,
    battery_keys,
    counted_keys,
    timed_keys,
)
from netsim.commands.weak_spots import coverage_rows, site_map
from netsim.engines.answers import Effort
from netsim.engines.choice import Choice
from netsim.engines.thresholds import threshold_within
from netsim.errors import InputError, in_file
from netsim.results.partial import part_key
from netsim.results.summary import strict
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_POINTS_PER_WORKER = 2  # from which each worker takes whole points


@dataclass(frozen=True)
class Point:
    """All that the figures of one point rest on."""

    scenario: Scenario
    effort: Effort
    engines: Choice

    @cached_property
    def key(self) -> str:
        """The key under which its row is saved."""
        return part_key(self)


class PointRow(CountedKeys, FoundKeys, CheckedKeys, TimedKeys, BatteryKeys, total=False):
    """The figures of one point. A result's row has the varied keys before these, and the seed after them."""

    threshold: float | None
    arl: float | None  # the mean steps to a false alarm
    arl_se: float | None
    delay: float | None  # the mean steps from the change to its alarm
    delay_se: float | None
    delay_95: float | None  # the steps within which 95% of the alarms come
    blind: float | None  # the share of the placements that no unit can see
    located: float | None  # the share of the alarms that name an affected unit
    runs: int | None  # that were simulated
    censored: int | None  # the runs that ended with no alarm
    false_alarms: int | None  # the runs that alarmed before the change
    engine: str | None
    skipped: str | None  # why the point cannot run
    lower_bound_only: bool  # whether censored runs make the mean a lower bound
    warnings: list[str]
    numerical_error: float  # relative, of exact values
    search: dict[str, Any]  # what the search for units = "best" found
    # With a network.
    delivery_rate: float | None  # the share of the readings asked for that arrive
    complete_rate: float | None  # the share of the steps in which all of them do
    latency_mean: float | None  # seconds from a step's start to a reply
    energy_per_step: float  # joules, from all batteries together
    first_death: float | None  # seconds until the first battery runs out
    first_death_basis: str  # "simulated" or "projected"
    # The result keeps these two apart from its rows.
    notes: list[str]  # how the scenario's files were read
    map: SiteMap | None


def evaluated(points: list[Point], pool: Pool) -> Iterator[tuple[Point, PointRow]]:
    """Yield each point with its row as it ends, until the pool is interrupted.

    Many points go to a worker each. A few take turns, with their runs spread over the workers.
    """
    if len(points) >= _POINTS_PER_WORKER * pool.workers:
        with closing(pool.each(_on_worker, points)) as results:
            yield from ((points[number], row) for number, row in results if row)
        return
    for point in points:
        if row := _row(point, pool):
            yield point, row
        if pool.interrupted:
            return


def _on_worker(point: Point, stop: np.ndarray) -> PointRow | None:
    with suppress(KeyboardInterrupt):
        row = _row(point, Pool(stop=stop))
        return None if stop[0] else row
    return None


def _row(point: Point, pool: Pool) -> PointRow | None:
    """Return the point's row, which says why if it cannot run; or None if the pool was interrupted."""
    row = _blank_row()
    try:
        with in_file(point.scenario.name):
            found = settled(point.scenario, pool)
            row.update(_figures(prepare(found.scenario), point, pool))
            if found.search:
                row["search"] = found.search
                row["warnings"] = [*found.warnings, *row["warnings"]]
    except InputError as error:
        row["skipped"] = str(error).removeprefix(f"{point.scenario.name}: ")
    return None if pool.interrupted else strict(row)


def _blank_row() -> PointRow:
    """Return the keys that even a skipped point has, in the order of the table's columns."""
    return {
        "threshold": None,
        "arl": None,
        "arl_se": None,
        "delay": None,
        "delay_se": None,
        "delay_95": None,
        "blind": None,
        "located": None,
        "runs": None,
        "censored": None,
        "false_alarms": None,
        "engine": None,
        "skipped": None,
        "lower_bound_only": False,
        "warnings": [],
    }


def _figures(setup: Setup, point: Point, pool: Pool) -> PointRow:
    point.engines.check(setup, pool)
    check_horizon(setup.scenario)
    threshold = threshold_within(setup, point.effort.precision, pool)
    performance = point.engines.ask(setup, pool, lambda engine: engine.performance(threshold, point.effort))
    row: PointRow = {
        "threshold": threshold.value,
        "arl": performance.arl,
        "arl_se": performance.arl_se,
        "delay": performance.delay,
        "delay_se": performance.delay_se,
        "delay_95": performance.quantiles.get("95%"),
        "blind": setup.visibility.blind,
        "located": performance.located,
        "runs": performance.runs,
        "censored": performance.censored,
        "false_alarms": performance.false_alarms,
        "engine": performance.engine,
        "lower_bound_only": performance.lower_bound_only,
        "warnings": [*warnings_of(setup), *threshold.warnings, *performance.warnings],
        "numerical_error": performance.numerical_error,
        **counted_keys(threshold),
        **cast(FoundKeys, performance.found),
        "notes": list(setup.notes),
    }
    traffic = performance.network
    joules = None
    if setup.network and not pool.interrupted:
        use = simulated_use(setup, threshold.value, pool)
        traffic = traffic or use.summary
        joules = use.joules
    if pool.interrupted:  # the row will be dropped
        return row
    if setup.world.changes:
        row["map"] = site_map(setup, coverage_rows(setup, performance.coverage), joules)
    row = {**row, **verdict_keys(checks(setup, threshold, performance.coverage, traffic, pool))}
    if setup.period:
        row = {**row, **timed_keys(row, setup.period)}
    if setup.network and traffic:
        row.update(_network_keys(traffic))
    return row


def _network_keys(traffic: Mapping[str, Any]) -> PointRow:
    return {
        "delivery_rate": traffic["delivery_rate"],
        "complete_rate": traffic["complete_rate"],
        "latency_mean": traffic["latency_mean"],
        "energy_per_step": traffic["energy_per_step"],
        "first_death": traffic["first_death"],
        "first_death_basis": traffic["first_death_basis"],
        **battery_keys(traffic),
    }
