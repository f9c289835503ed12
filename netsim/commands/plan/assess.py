"""The figures of one design: roughly, to screen it, or finely and on fresh random streams, to confirm it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netsim.commands.plan.space import Space
from netsim.commands.requirements import BEYOND, check, checks, deadline_of, verdict_keys
from netsim.commands.weak_spots import coverage_rows, lifetimes, site_map
from netsim.engines.answers import ROUGH, Effort, Threshold, Use
from netsim.engines.choice import QUICKEST
from netsim.engines.coverage import Coverage
from netsim.engines.engine import Engine
from netsim.engines.pool import Pool
from netsim.engines.thresholds import calibrate, threshold_of, wanted_arl, with_quiet
from netsim.errors import InputError
from netsim.network import usage
from netsim.results.partial import Partial, part_key
from netsim.results.summary import strict
from netsim.scenario.loading import Scenario, plugin_name
from netsim.scenario.setup import Setup, prepare

Row = dict[str, Any]
# The runs of a first look; those of a second if that leaves it open; and the plain steps that the second may take.
_SCREENING, _CONFIRMING = (300, 2_500, 1.2e7), (4_000, 40_000, 1.5e8)
_SCREENED_DEADLINES, _CONFIRMED_DEADLINES = 3, 40  # after which a run is given up
_TRAINED_RUNS = (500, 2_500)  # to screen, and to confirm
_RADIO_COST = 2  # by which those are divided over a radio, where a step takes several times as long
_TRAINED_DEADLINES = 1.25  # after which a screening run is given up: a missed fault is seldom found later
_RUNS_EVERYWHERE = 25  # times as many, at most, where each placement must pass
_ARL_MARGIN = 3.0  # standard errors above the requirement, so that another look finds it met too


class Assessor:
    """Each row is saved as it ends. The search is determined by the rows, so a killed plan resumes."""

    def __init__(self, space: Space, pool: Pool, saved: Partial, advance: Callable[[int], None]) -> None:
        self._space, self._pool, self._saved, self._advance = space, pool, saved, advance
        self.rows: dict[str, Row] = {}  # the finest for each design
        self.keys: dict[str, Row] = {}  # all that were saved
        self.resumed = 0

    def row(self, settings: Row, confirm: bool = False, listed: bool = True) -> Row:
        """A design that cannot run has its reason under `skipped`."""
        shown = {key: plugin_name(value) if callable(value) else value for key, value in settings.items()}
        try:
            scenario = self._space.scenario(settings, confirm)
        except InputError as error:
            return _skipped(error) | {"settings": shown}
        key = part_key(scenario.fingerprint, confirm)
        known = self.rows.get(repr(shown))
        if known and (known["confirmed"] or not confirm):
            return known
        if found := self._saved.get(key):
            self.resumed += 1
        else:
            try:
                found = strict(self._figures(scenario, confirm))
            except InputError as error:
                found = _skipped(error)
            self._saved.put(key, found)
        self._advance(1)
        self.keys[key] = row = {"settings": shown} | found | {"confirmed": confirm}
        if listed:
            self.rows[repr(shown)] = row
        return row

    def _figures(self, scenario: Scenario, confirm: bool) -> Row:
        setup, pool = prepare(scenario), self._pool
        require, period = scenario.spec.require, setup.period
        assert require is not None
        threshold = self._threshold(setup, confirm)
        use = None
        if setup.network:
            use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(threshold.value))
        coverages = {
            target: self._coverage(target, replace(threshold, sought=False), confirm) if target.seen else None
            for target in dict.fromkeys([setup, *setup.targets])
        }
        coverage = coverages[setup]
        fixed = replace(threshold, sought=not confirm)  # a confirmed design keeps this very threshold
        found = checks(setup, fixed, coverage, use.summary if use else None, pool, coverages.get)
        detections = (one for one in found if one["name"] == "detect_within")
        detection = min(detections, key=lambda one: one["value"], default=check("", 0, None, None, ""))
        slowest, steps = _slowest({target: coverages[target] for target in setup.targets or [setup]})
        table = coverage_rows(setup, coverage)
        row = (
            verdict_keys(found)
            | threshold.counted()
            | {
                "skipped": None,
                "budget": setup.budget,
                "period": period,
                "threshold": threshold.value,
                "blind": max(target.blind or 0.0 for target in coverages),
                "detected_share": detection["value"],
                "detected_share_se": detection["se"],
                "deadline": slowest.detect_within and slowest.detect_within * (period or 1),
                "delay_at_confidence": steps,
                "delay_at_confidence_seconds": period and steps and steps * period,
                "arl": threshold.arl,
                "arl_se": threshold.arl_se,
                "false_alarm_seconds": period and threshold.arl and threshold.arl * period,
                "lifetime_seconds": use and use.summary["first_death"],
                "lifetime_seconds_se": use and use.summary["first_death_se"],
                "lifetime_assumes": use and use.summary["lifetime_assumes"],
                "delivery_rate": use and use.summary["delivery_rate"],
                "late_share": use and use.summary.get("late", 0) / max(use.summary.get("requested", 1), 1),
                "drain": use and _drain(setup, use),
                "map": site_map(setup, table, use.joules if use else None),
            }
        )
        return row | (
            {"coverage": table, "notes": setup.notes, "warnings": [*setup.warnings, *threshold.warnings]}
            if confirm
            else {}
        )

    def _threshold(self, setup: Setup, confirm: bool) -> Threshold:
        if setup.trainee:
            return with_quiet(setup, threshold_of(setup, self._pool), self._pool, pilot=not confirm)
        require = setup.scenario.spec.require
        arl = (require and require.false_alarm_every) or wanted_arl(setup)
        found = calibrate(setup, arl, self._pool, None if confirm else ROUGH)
        margin = _ARL_MARGIN * found.doubt + found.numerical_error
        if not (confirm and margin and found.arl and found.arl_at):
            return found
        if found.basis == "exact" or not setup.believes_the_truth:
            return calibrate(setup, arl * (1 + margin), self._pool)
        # The log of the ARL rises at least as fast as the level, and its ladder reaches so far.
        level = found.value + math.log1p(margin)
        higher = found.arl_at(level)
        return replace(found, value=level, arl=higher, arl_se=found.doubt * higher)

    def _coverage(self, setup: Setup, threshold: Threshold, confirm: bool) -> Coverage:
        """With more runs if the first leave it open. They are new ones, so the choice to make them biases nothing."""
        require, deadline = setup.scenario.spec.require, deadline_of(setup)
        assert require is not None
        longest = deadline and deadline * (_CONFIRMED_DEADLINES if confirm else _SCREENED_DEADLINES)
        times = min(max(len(setup.seen) / 4, 1), _RUNS_EVERYWHERE) if require.everywhere else 1
        first, second, steps = _CONFIRMING if confirm else _SCREENING
        if setup.trainee:  # more runs would hardly narrow an error that comes from the training or the log
            first = second = _TRAINED_RUNS[confirm] // (_RADIO_COST if setup.network else 1)
            longest = longest if confirm else deadline and math.ceil(_TRAINED_DEADLINES * deadline)
        second = min(second, int(steps / max(deadline or 0, 1) / setup.step_cost))
        for look, runs in enumerate([first, second] if second > 1.5 * first else [first]):
            effort = Effort(
                round(runs * times), None, not confirm, look, longest or (None if confirm else 1_000)
            )
            coverage = QUICKEST.ask(setup, self._pool, partial(_covered, threshold, effort))
            share, se = coverage.detected(deadline or 0, require.everywhere)
            if deadline is None or abs(share - require.confidence) > (BEYOND + confirm) * se:
                break
        return coverage


def _slowest(coverages: dict[Setup, Coverage | None]) -> tuple[Setup, float | None]:
    """The change that takes the most of its deadline, and the steps in which it is detected often enough, if it is."""
    delays = {}
    for target, coverage in coverages.items():
        require = target.scenario.spec.require
        assert require is not None
        delays[target] = coverage.steps_for(require.confidence, require.everywhere) if coverage else None
    slowest = max(delays, key=lambda target: (delays[target] or math.inf) / (target.detect_within or 1))
    return slowest, delays[slowest]


def _covered(threshold: Threshold, effort: Effort, engine: Engine) -> Coverage:
    return engine.coverage(threshold, effort)


def _skipped(error: InputError) -> Row:
    figures = dict.fromkeys(("detected_share", "false_alarm_seconds", "lifetime_seconds"))
    return figures | {"meets": False, "confirmed": False, "skipped": str(error)}


def _drain(setup: Setup, use: Use) -> list[float]:
    """Of the battery that dies first: the shares of it that a step's traffic takes, and a second's rest."""
    plan = setup.network
    assert plan is not None
    node = int(np.argmin(lifetimes(setup, use.joules)))
    resting = plan.power.idle
    if not plan.mac.contends:
        unused = np.zeros((len(plan.names), usage.COLUMNS))
        resting = usage.joules(plan, setup.routes, unused, 1.0)[:, node].sum()
    traffic = max(use.joules[:, node].sum() - resting * plan.period, 0.0)
    return [traffic / plan.battery[node], resting / plan.battery[node]]
