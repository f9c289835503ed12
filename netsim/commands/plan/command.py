"""`plan`: the design that meets a scenario's [require], with a map of its weak spots."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.plan import advice, boards, reportings
from netsim.commands.plan.assess import Assessor, Row
from netsim.commands.plan.mends import Mends
from netsim.commands.plan.recorded import write_plan, write_sheet
from netsim.commands.plan.reportings import Outcome
from netsim.commands.plan.search import Design, LongestLived, Search, Surest
from netsim.commands.plan.space import Space
from netsim.commands.plan.standing import Standing, standings
from netsim.commands.plan.timing import in_time, with_least_deadline
from netsim.commands.plan.trained import Soundest
from netsim.commands.requirements import assumption
from netsim.commands.suited import reported
from netsim.errors import InputError, in_file
from netsim.network.mac.modes import MACS
from netsim.network.reporting import REPORTINGS
from netsim.results.folder import PathLike, Result, recording
from netsim.results.partial import Partial
from netsim.results.plan_tables import NOT_SHOWN
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.scenario.draws import draw_notes, drawn_parts
from netsim.scenario.loading import Scenario, ScenarioLike, load
from netsim.scenario.plugins import plugin_name
from netsim.scenario.schema import RequireSection
from netsim.scenario.self_watching import CANNOT_SEE
from netsim.values import typed
from netsim.workers.pool import Pool

_LOWER_ARLS = (3, 10, 100, 1_000, 10_000)  # factors


def plan(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Of the designs that meet the requirements, find the longest-lived, or without a network the smallest budget.

    On a [log] it searches on the first half of the rows after training, and confirms its choice on the second. Its
    folder can then be given to `watch`.

    `vary` sets or pins the candidates of any key, as in {"network.gateways": ["auto"]} or
    {"network.reporting": ["poll", "push", "alarm"]}. Finished designs wait in the
    folder `out` + ".partial" until the plan ends.
    """
    asked, saved = load(scenario, overrides, seed), Partial(out)
    vary = {
        key: [values] if isinstance(values, str | int | float) else list(values)
        for key, values in (vary or {}).items()
    }
    notes = draw_notes(asked.spec)
    if drawn_parts(asked.spec):  # a design is for this site, whatever seed it is later run with
        asked = asked.with_overrides({"site_seed": asked.spec.seed_of_site})
    with in_file(asked.name):
        timed, require = in_time(asked)
        spaces = _spaces(timed, vary)
    with (
        recording("plan", asked, out, overwrite) as record,
        Pool(workers, scheduler, progress) as pool,
        pool.bar("designs", None) as advance,
    ):
        scale = with_least_deadline(require)
        assessors = {name: Assessor(space, pool, saved, advance) for name, space in spaces.items()}
        outcomes = _outcomes(spaces, assessors, scale)
        chosen = reportings.best_of([one for one in outcomes.values() if isinstance(one, Outcome)])
        best = chosen.best
        values: Row = chosen.values | {"require": require.model_dump()}
        values |= write_plan(record, chosen, list(assessors.values()), pool)
        weak = write_sheet(record, values)
        mends = Mends(chosen, next(one for one in assessors.values() if one.space is chosen.space))
        warnings = [*mends.warnings(), *advice.caveats(best, scale), *advice.site_caveats(asked)]
        verdict = chosen.verdict + weak + mends.sentence() + boards.sentence(values["boards"])
        if len(outcomes) > 1:
            values["reportings"] = reportings.summary(outcomes)
            verdict += reportings.sentence(outcomes, chosen)
        flags = [
            f"--vary={key}={','.join(typed(plugin_name(one) if callable(one) else one) for one in own)}"
            for key, own in vary.items()
        ]
        record.conclude(
            verdict + assumption(chosen.space.setup),
            values | {"tried": mends.tried, "notes": [*best.get("notes", []), *notes]},
            warnings,
            "asked.toml",
            *flags,
        )
    saved.clear(key for assessor in assessors.values() for key in assessor.keys)
    return record.result


def _spaces(timed: Scenario, vary: Mapping[str, Sequence[Any]]) -> dict[str, Space]:
    """By reporting, if that is varied, since each has designs of its own. A trained detector's do not differ."""
    if reportings.KEY not in vary or timed.spec.detector.train:
        return {"": Space(prepare(_buildable(timed)), vary)}
    if timed.spec.network is None or not vary[reportings.KEY]:
        raise InputError(f"--vary: {reportings.KEY} needs a [network], and any of poll, push and alarm.")
    given = (timed.with_overrides({reportings.KEY: name}).spec.network for name in vary[reportings.KEY])
    names = dict.fromkeys(section.reporting for section in given if section)
    plain = timed.with_overrides({"detector.policy": None})
    return {
        name: Space(
            prepare(_buildable(reported(timed if name == "poll" else plain, name))),
            reportings.varied_under(name, vary),
        )
        for name in names
    }


def _outcomes(
    spaces: Mapping[str, Space],
    assessors: Mapping[str, Assessor],
    require: RequireSection,
) -> dict[str, Outcome | str]:
    """Of the search in each space, or the reason that it has no design. At least one has a design."""
    outcomes: dict[str, Outcome | str] = {}
    for name, space in spaces.items():
        choose = _chosen_once if space.setup.trainee else _chosen
        targets = variants.with_deadlines(space.setup) or [space.setup]
        is_blind = space.setup.is_self_watching and any(target.world.kind.core_size > 1 for target in targets)
        if is_blind and len(spaces) > 1:
            outcomes[name] = f"{CANNOT_SEE}."
            continue
        try:
            outcomes[name] = Outcome(space, *choose(space, assessors[name], require))
        except InputError as error:
            outcomes[name] = str(error)
    if all(isinstance(one, str) for one in outcomes.values()):
        raise InputError(str(next(iter(outcomes.values()))))
    return outcomes


def _buildable(scenario: Scenario) -> Scenario:
    """The scenario's own design need not work: to find one that does is what a plan is for."""
    try:
        prepare(scenario)
    except InputError:
        spec = scenario.spec
        loose: dict[str, Any] = {}
        if not spec.detector.train:
            can_adapt = spec.network is None or REPORTINGS[spec.network.reporting].has_requests
            loose["detector.policy"] = "pooled" if can_adapt else "full"
        if spec.network:
            roomiest = dict(MACS[spec.network.mac].roomiest_keys)
            if (
                "period" in roomiest and spec.log and spec.log.interval
            ):  # a log's period is a multiple of that
                roomiest["period"] = math.ceil(roomiest["period"] / spec.log.interval) * spec.log.interval
            loose |= {f"network.{key}": value for key, value in roomiest.items()}
        prepare(scenario := scenario.with_overrides(loose))
    return scenario


def _searched(search: Search) -> Design:
    """The best design that the search finds, if any can run."""
    design = search.run()
    if reason := search.row(design)["skipped"]:
        raise search.space.refusal(reason)
    return design


def _chosen(space: Space, assessor: Assessor, require: RequireSection) -> tuple[Row, Row, str]:
    """The design to write, the keys that say how it stands, and the verdict."""
    longest = LongestLived(space, assessor, require)
    design = _searched(longest)
    detecting = longest.confirmed()
    if detecting and detecting["meets"]:
        return detecting, {"feasible": True}, advice.recommendation(detecting, require)
    assessor.lifetime_to_beat = 0.0
    surest = Surest(space, assessor, require)
    design = surest.run(design) if require.lifetime else design
    nearest = surest.row(design, confirm=True)
    if nearest["skipped"]:
        raise InputError(f"the nearest design cannot be confirmed. {nearest['skipped']}")
    if nearest["meets"]:  # the first search had missed it
        return nearest, {"feasible": True}, advice.recommendation(nearest, require)
    lasting = nearest if surest.lasts(nearest) else None
    arl = _arl_that_passes(assessor, space.settings(*design), nearest, require) if lasting else None
    binds, reach = (
        advice.binding(detecting, lasting, require),
        advice.limits(detecting, lasting, arl, require),
    )
    best = detecting or nearest
    values = {"feasible": False, "binding": binds, "attainable": reach}
    return best, values, advice.refusal(best, binds, reach, require)


def _chosen_once(space: Space, assessor: Assessor, require: RequireSection) -> tuple[Row, Row, str]:
    """The same for a trained detector. One design is confirmed, since a second try would be a search on those rows."""
    search = Soundest(space, assessor, require)
    design = _searched(search)
    had_met = min(standings(search.row(design))) >= Standing.BARELY_MET
    best = search.row(design, confirm=True)
    if best["skipped"]:
        raise InputError(f"the best design cannot be confirmed. {best['skipped']}")
    unmet = [one for one in best["requirements"] if not one["meets"]]
    binds = list(dict.fromkeys(one["name"] for one in unmet if one["outcome"] != NOT_SHOWN))
    values: Row = {"feasible": best["meets"], "quiet": best["quiet"]}
    if unmet:
        values["binding"] = binds
        values["not_shown"] = list(dict.fromkeys(one["name"] for one in unmet if one["name"] not in binds))
    verdict = advice.trained_lead(best, binds, had_met)
    verdict += advice.trained_figures(best, binds, require, space)
    return best, values, verdict


def _arl_that_passes(assessor: Assessor, settings: Row, row: Row, require: RequireSection) -> float | None:
    period = settings.get("network.period", 1)
    least = max(advice.DEADLINES_PER_ARL * (require.detect_within or 0) / period, 100)
    for steps in (row["arl"] / factor for factor in _LOWER_ARLS if row["arl"] / factor > least):
        if assessor.row(settings | {"require.false_alarm_every": steps}, listed=False)["meets"]:
            return float(steps * period)
    return None
