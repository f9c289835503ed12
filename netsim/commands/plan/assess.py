"""The figures of one design: roughly, to screen it, or finely and on fresh random streams, to confirm it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.advised import Advised
from netsim.commands.plan.looks import coverage_of, is_dear, screened_lead
from netsim.commands.plan.space import Space
from netsim.commands.requirements import check, checks, verdict_keys
from netsim.commands.weak_spots import coverage_rows, lifetimes, site_map
from netsim.engines.answers import FAIR, Threshold
from netsim.engines.choice import QUICKEST
from netsim.engines.coverage import Coverage
from netsim.engines.thresholds import calibrate, rough_threshold, threshold_of, wanted_arl, with_quiet
from netsim.engines.use import Use
from netsim.errors import InputError
from netsim.network import ledger, usage
from netsim.network.ledger import LIFETIME_KEYS
from netsim.results.partial import Partial, part_key
from netsim.results.summary import strict
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.plugins import plugin_name
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

Row = dict[str, Any]
_ARL_MARGIN = 3.0  # standard errors above the requirement, so that another look finds it met too
_HARDLY_LATE = 0.003  # of the polls, which is well within the error of a calibration
PINNED = "Its period and slotframe keep each poll on a few of the channels. Vary either of them."


class Assessor:
    """Each row is saved as it ends. The search is determined by the rows, so a killed plan resumes."""

    def __init__(self, space: Space, pool: Pool, saved: Partial, advance: Callable[[int], None]) -> None:
        self.space, self._pool, self._saved, self._advance = space, pool, saved, advance
        self.rows: dict[str, Row] = {}  # the finest for each design
        self.keys: dict[str, Row] = {}  # all that were saved
        self.resumed = 0
        self.lifetime_to_beat = 0.0  # a screened design that lasts less gets no second look

    def row(self, settings: Row, confirm: bool = False, listed: bool = True) -> Row:
        """A design that cannot run has its reason under `skipped`."""
        shown = {key: plugin_name(value) if callable(value) else value for key, value in settings.items()}
        try:
            scenario = self.space.scenario(settings, confirm)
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
        if setup.network and setup.network.mac.pins_channels(setup.network):
            raise InputError(PINNED)
        is_punctual = _is_punctual(setup, pool)
        threshold = self._threshold(variants.unhurried(setup) if is_punctual and confirm else setup, confirm)
        use = None
        if setup.network:
            use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(threshold.value, not confirm))
        may_win = confirm or use is None or use.summary["first_death"] >= self.lifetime_to_beat
        coverages = {
            target: coverage_of(target, replace(threshold, sought=False), pool, confirm, may_win, is_punctual)
            if target.visibility.seen
            else None
            for target in dict.fromkeys([setup, *variants.with_deadlines(setup)])
        }
        coverage = coverages[setup]
        fixed = replace(threshold, sought=not confirm)  # a confirmed design keeps this very threshold
        found = checks(setup, fixed, coverage, use.summary if use else None, pool, coverages.get)
        detections = (one for one in found if one["name"] == "detect_within")
        detection = min(detections, key=lambda one: one["value"], default=check("", 0, None, None, ""))
        slowest, steps = _slowest(
            {target: coverages[target] for target in variants.with_deadlines(setup) or [setup]}
        )
        tables = {target: coverage_rows(target, own) for target, own in coverages.items()}
        mapped = variants.with_deadlines(setup) or [setup]
        row = (
            verdict_keys(found)
            | threshold.counted()
            | {
                "skipped": None,
                "budget": setup.budget,
                "period": period,
                "threshold": threshold.value,
                "blind": max(target.visibility.blind or 0.0 for target in coverages),
                "detected_share": detection["value"],
                "detected_share_se": detection["se"],
                "lead_needed": screened_lead(slowest, detection["se"] or 0),
                "is_dear": is_dear(slowest),
                "deadline": slowest.detect_within and slowest.detect_within * (period or 1),
                "delay_at_confidence": steps,
                "delay_at_confidence_seconds": period and steps and steps * period,
                "arl": threshold.arl,
                "arl_se": threshold.arl_se,
                "false_alarm_seconds": period and threshold.arl and threshold.arl * period,
                "lifetime_seconds": use and use.summary["first_death"],
                "lifetime_seconds_se": use and use.summary["first_death_se"],
                **{key: use and use.summary[key] for key in LIFETIME_KEYS},
                "delivery_rate": use and use.summary["delivery_rate"],
                "late_share": use and _late_share(use),
                "shortest_period": _shortest_period(setup),
                "drain": use and _drain(setup, use),
                "map": site_map(
                    setup,
                    [row for target in mapped for row in tables[target]],
                    use.joules if use else None,
                    mapped,
                ),
            }
        )
        if confirm:
            row["problems"] = [_problem(warning) for warning in (*warnings_of(setup), *threshold.warnings)]
            row |= {"coverage": tables[setup], "notes": setup.notes}
        return row

    def _threshold(self, setup: Setup, confirm: bool) -> Threshold:
        if setup.trainee:
            return with_quiet(setup, threshold_of(setup, self._pool), self._pool, pilot=not confirm)
        require = setup.scenario.spec.require
        arl = (require and require.false_alarm_every) or wanted_arl(setup)
        if not confirm:
            return rough_threshold(setup, arl, self._pool)
        found = calibrate(setup, arl, self._pool, FAIR)
        margin = _ARL_MARGIN * found.relative_error + found.numerical_error
        if not (margin and found.arl and found.arl_at):
            return found
        if found.basis == "exact" or not setup.believes_the_truth:
            return calibrate(setup, arl * (1 + margin), self._pool, FAIR)
        # The log of the ARL rises at least as fast as the level, and its ladder reaches so far.
        level = found.value + math.log1p(margin)
        higher = found.arl_at(level)
        return replace(found, value=level, arl=higher, arl_se=found.relative_error * higher)


def _problem(warning: str) -> Row:
    """A warning without its advice, and the keys that would follow that advice."""
    if isinstance(warning, Advised):
        return {"text": warning.problem, "mend": warning.settings}
    return {"text": warning, "mend": {}}


def _slowest(coverages: dict[Setup, Coverage | None]) -> tuple[Setup, float | None]:
    """The change that takes the most of its deadline, and the steps in which it is detected often enough, if it is."""
    delays = {}
    for target, coverage in coverages.items():
        require = target.scenario.spec.require
        assert require is not None
        delays[target] = coverage.steps_for(require.confidence, require.everywhere) if coverage else None
    slowest = max(delays, key=lambda target: (delays[target] or math.inf) / (target.detect_within or 1))
    return slowest, delays[slowest]


def _late_share(use: Use) -> float:
    return float(use.summary.get("late", 0) / max(use.summary.get("requested", 1), 1))


def _is_punctual(setup: Setup, pool: Pool) -> bool:
    """Whether replies could be late, but so few are that screening and calibrating need not time them."""
    if (
        setup.trainee
        or setup.is_self_watching
        or not setup.reception.why_losses_depend
        or variants.unhurried(setup).reception.why_losses_depend
    ):
        return False
    use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(math.inf, rough=True))
    return (
        _late_share(use) <= _HARDLY_LATE
        and variants.unhurried(setup).reception.silent == setup.reception.silent
    )


def _skipped(error: InputError) -> Row:
    figures = dict.fromkeys(("detected_share", "false_alarm_seconds", "lifetime_seconds"))
    return figures | {"meets": False, "confirmed": False, "skipped": str(error)}


def _shortest_period(setup: Setup) -> float:
    """Roughly, below which most steps would lose readings for want of time."""
    if setup.network is None or setup.is_self_watching:
        return 0.0
    return setup.network.mac.shortest_period(setup.network, setup.reception.routes, setup.polls) / 2


def _drain(setup: Setup, use: Use) -> list[float]:
    """Of the battery that dies first: the shares of it that a step's traffic takes, and a second's rest."""
    config = setup.network
    assert config is not None
    node = int(np.argmin(lifetimes(setup, use.joules)))
    watts = usage.resting_watts(config, setup.reception.routes, setup.reception.routes.nodes_down)[:, node]
    resting = watts.sum() - watts[ledger.SENSING]
    traffic = max(use.joules[:, node].sum() - resting * config.period, 0.0)
    return [traffic / config.capacity[node], resting / config.capacity[node]]
