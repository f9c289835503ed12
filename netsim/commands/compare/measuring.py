"""The work of one row of a comparison: find its period and its threshold, measure it, and name it."""

from dataclasses import dataclass
from typing import TypedDict, cast

from netsim.commands.compare.contest import contest
from netsim.commands.compare.periods import Periods
from netsim.commands.compare.rows import CurvePoint, Names, Row
from netsim.engines.answers import Threshold
from netsim.engines.choice import Choice
from netsim.engines.thresholds import calibrate, measure, threshold_of, with_quiet
from netsim.phrases import combination
from netsim.results.summary import strict
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.obstacles import silence, slowness
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool


@dataclass(frozen=True)
class Terms:
    """What all the rows of a comparison are held to. Trained detectors have neither an ARL nor a threshold."""

    engines: Choice
    runs: int | None = None  # for each row that is simulated; None leaves it to the engine
    arl: float | None = None  # to which each row is calibrated, in steps of the scenario's own period
    threshold: float | None = None  # that the rows share instead, under `equal_thresholds`
    lifetime: float | None = None  # seconds that each row is to last, under `equal_lifetime`


@dataclass(frozen=True)
class RowTask:
    """All that one row rests on. The key under which the row is saved is derived from it."""

    scenario: Scenario
    names: Names
    terms: Terms


class Measured(TypedDict):
    """What is saved of one row."""

    row: Row
    curve: list[CurvePoint]
    warnings: list[str]


def measured(task: RowTask, pool: Pool) -> Measured:
    """Return the row of a task with its curve and its warnings, in the types of JSON."""
    setup = prepare(task.scenario)
    notes: list[str] = []
    if task.terms.lifetime:
        periods = Periods(task.scenario, task.terms.lifetime, pool)
        trial = periods.found()
        setup = prepare(trial.scenario)
        notes = periods.notes(trial)
    threshold = _threshold(task, setup, pool)
    figures, curve = contest(setup, threshold, task.terms.runs, task.terms.engines, pool)
    row = _named(task, setup, figures)
    where = combination({**row, "reporting": task.names["reporting"]})  # named only if it was asked for
    warnings = [*setup.cautions, *threshold.warnings]
    if row["blind"]:
        warnings += silence(setup)
    warnings += [f"{where}: {note}" for note in (*slowness(setup), *notes)]
    return strict(Measured(row=row, curve=curve, warnings=warnings))


def _threshold(task: RowTask, setup: Setup, pool: Pool) -> Threshold:
    """Return the threshold that the terms give the row. `setup` may have another period than the task's scenario."""
    if setup.trainee:
        return with_quiet(setup, threshold_of(setup, pool), pool)
    if task.terms.threshold:
        return measure(setup, task.terms.threshold, pool)
    steps_per_own_step = (task.scenario.spec.period or 1) / (setup.period or 1)
    return calibrate(setup, (task.terms.arl or 0) * steps_per_own_step, pool)


def _named(task: RowTask, setup: Setup, figures: Row) -> Row:
    """Return the figures with what they are of. A reporting may have replaced the policy and the family asked for."""
    scorer = setup.setting.scorer
    row = cast(Row, {**task.names, **figures})
    row["budget"] = setup.budget
    row["mixing"] = "evidence" if scorer.by_evidence else "step"
    row["unit_count"] = setup.setting.units.count
    # At one lifetime the battery is the budget; and sensors that watch themselves send next to nothing.
    row["within_budget"] = setup.policy.within_budget or bool(task.terms.lifetime) or setup.is_self_watching
    row["hypotheses"] = scorer.watch.hypotheses
    if setup.is_self_watching:
        row["policy"] = "full"
        row["units"] = "all"
    elif task.names["reporting"]:
        section = setup.scenario.spec.detector
        row["policy"] = section.policy
        if isinstance(section.units, str):
            row["units"] = section.units
    return row
