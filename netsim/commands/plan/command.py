"""`plan`: the design that meets a scenario's [require], with a map of its weak spots."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.plan import advice, boards, reportings
from netsim.commands.plan.assess import Assessor
from netsim.commands.plan.mends import Mends
from netsim.commands.plan.recorded import write_plan, write_sheet
from netsim.commands.plan.reportings import Outcome
from netsim.commands.plan.rows import Row, Settings
from netsim.commands.plan.search import Design, LongestLived, MostInTime, Search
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

_LOWER_ARLS = (3, 10, 100, 1_000, 10_000)  # the factors by which a plan that fails tries a shorter ARL
_LEAST_ARL = 100  # steps, at or below which it tries none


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
    """Find the longest-lived design that meets the scenario's [require], or without a network the smallest budget.

    On a [log] it searches on the first half of the rows after training, and confirms its choice on the second. Its
    folder can then be given to `watch`. Finished designs wait in the folder `out` + ".partial", so a plan that is
    stopped resumes.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        vary: Sets or pins the candidates of any key, as in {"network.gateways": ["auto"]} or {"network.reporting":
            ["poll", "push", "alarm"]}.
        workers: How many local cores to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask scheduler, which then does the work.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result` with `feasible`, the chosen design as `best`, and all that were tried as `rows`. The scenario.toml
            in its folder is the chosen design. If none passes, that is the nearest, and `binding` names what it
            fails.
    """
    asked = load(scenario, overrides, seed)
    saved = Partial(out)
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
        values: dict[str, Any] = chosen.values | {"require": require.model_dump()}
        values |= write_plan(record, chosen, list(assessors.values()), pool)
        weak = write_sheet(record, values)
        mends = Mends(chosen, next(one for one in assessors.values() if one.space is chosen.space))
        warnings = [*mends.warnings(), *advice.caveats(best, scale), *advice.site_caveats(asked)]
        verdict = chosen.verdict + weak + mends.sentence() + boards.sentence(values["boards"])
        if len(outcomes) > 1:
            values["reportings"] = reportings.summary(outcomes)
            verdict += reportings.sentence(outcomes, chosen)
        verdict += assumption(chosen.space.setup)
        values["tried"] = mends.tried
        values["notes"] = [*best.get("notes", []), *notes]
        flags = [_vary_flag(key, own) for key, own in vary.items()]
        record.conclude(verdict, values, warnings, "asked.toml", *flags)
    saved.clear(key for assessor in assessors.values() for key in assessor.keys)
    return record.result


def _vary_flag(key: str, values: Sequence[Any]) -> str:
    named = (plugin_name(value) if callable(value) else value for value in values)
    return f"--vary={key}={','.join(map(typed, named))}"


def _spaces(timed: Scenario, vary: Mapping[str, Sequence[Any]]) -> dict[str, Space]:
    """Return a space for each reporting if that is varied, and otherwise one under the name "".

    Each reporting has designs of its own, but those of a trained detector do not differ.
    """
    if reportings.KEY not in vary or timed.spec.detector.train:
        return {"": Space(prepare(_buildable(timed)), vary)}
    if timed.spec.network is None or not vary[reportings.KEY]:
        raise InputError(f"--vary: {reportings.KEY} needs a [network], and any of poll, push and alarm.")
    given = (timed.with_overrides({reportings.KEY: name}).spec.network for name in vary[reportings.KEY])
    names = dict.fromkeys(section.reporting for section in given if section)
    without_policy = timed.with_overrides({"detector.policy": None})
    spaces: dict[str, Space] = {}
    for name in names:
        can_adapt = REPORTINGS[name].has_requests
        scenario = reported(timed if can_adapt else without_policy, name)
        spaces[name] = Space(prepare(_buildable(scenario)), reportings.varied_under(name, vary))
    return spaces


def _outcomes(
    spaces: Mapping[str, Space],
    assessors: Mapping[str, Assessor],
    require: RequireSection,
) -> dict[str, Outcome | str]:
    """Search each space, and return its outcome or the reason that it has no design. At least one must have one."""
    outcomes: dict[str, Outcome | str] = {}
    for name, space in spaces.items():
        choose = _chosen_once if space.setup.trainee else _chosen
        targets = variants.with_deadlines(space.setup) or [space.setup]
        is_blind = space.setup.is_self_watching and any(target.world.kind.core_size > 1 for target in targets)
        if is_blind and len(spaces) > 1:
            outcomes[name] = f"{CANNOT_SEE}."
            continue
        try:
            outcomes[name] = choose(space, assessors[name], require)
        except InputError as error:
            outcomes[name] = str(error)
    if all(isinstance(one, str) for one in outcomes.values()):
        raise InputError(str(next(iter(outcomes.values()))))
    return outcomes


def _buildable(scenario: Scenario) -> Scenario:
    """Return the scenario, loosened if its own design does not work: to find one that does is what a plan is for."""
    try:
        prepare(scenario)
    except InputError:
        scenario = scenario.with_overrides(_loosest_keys(scenario))
        prepare(scenario)
    return scenario


def _loosest_keys(scenario: Scenario) -> Settings:
    """Return a policy that takes any units, and a radio with the most room for its frames."""
    spec = scenario.spec
    keys: Settings = {}
    if not spec.detector.train:
        can_adapt = spec.network is None or REPORTINGS[spec.network.reporting].has_requests
        keys["detector.policy"] = "pooled" if can_adapt else "full"
    if spec.network:
        roomiest = dict(MACS[spec.network.mac].roomiest_keys)
        interval = spec.log.interval if spec.log else None
        if "period" in roomiest and interval:  # a log's period is a multiple of that
            roomiest["period"] = math.ceil(roomiest["period"] / interval) * interval
        keys |= {f"network.{key}": value for key, value in roomiest.items()}
    return keys


def _searched(search: Search) -> Design:
    """Return the best design that the search finds, or raise InputError if none can run."""
    design = search.run()
    if reason := search.row(design)["skipped"]:
        raise search.space.refusal(reason)
    return design


def _chosen(space: Space, assessor: Assessor, require: RequireSection) -> Outcome:
    """Find and confirm the longest-lived design that passes, or else how near each requirement can be had."""
    longest = LongestLived(space, assessor, require)
    design = _searched(longest)
    detecting = longest.confirmed()
    if detecting and detecting["meets"]:
        return Outcome(space, detecting, {"feasible": True}, advice.recommendation(detecting, require))
    assessor.lifetime_to_beat = 0.0
    most_in_time = MostInTime(space, assessor, require)
    if require.lifetime:
        design = most_in_time.run(design)
    nearest = most_in_time.row(design, confirm=True)
    if nearest["skipped"]:
        raise InputError(f"the nearest design cannot be confirmed. {nearest['skipped']}")
    if nearest["meets"]:  # the first search had missed it
        return Outcome(space, nearest, {"feasible": True}, advice.recommendation(nearest, require))
    lasting = nearest if most_in_time.lasts(nearest) else None
    arl = _arl_that_passes(assessor, space.settings(*design), nearest, require) if lasting else None
    binds = advice.binding(detecting, lasting, require)
    reach = advice.limits(detecting, lasting, arl, require)
    best = detecting or nearest
    values = {"feasible": False, "binding": binds, "attainable": reach}
    return Outcome(space, best, values, advice.refusal(best, binds, reach, require))


def _chosen_once(space: Space, assessor: Assessor, require: RequireSection) -> Outcome:
    """Find the soundest trained design, and confirm it alone: a second try would be a search on the same rows."""
    search = Soundest(space, assessor, require)
    design = _searched(search)
    had_met = min(standings(search.row(design))) >= Standing.BARELY_MET
    best = search.row(design, confirm=True)
    if best["skipped"]:
        raise InputError(f"the best design cannot be confirmed. {best['skipped']}")
    unmet = [one for one in best["requirements"] if not one["meets"]]
    binds = list(dict.fromkeys(one["name"] for one in unmet if one["outcome"] != NOT_SHOWN))
    values: dict[str, Any] = {"feasible": best["meets"], "quiet": best["quiet"]}
    if unmet:
        values["binding"] = binds
        values["not_shown"] = list(dict.fromkeys(one["name"] for one in unmet if one["name"] not in binds))
    verdict = advice.trained_lead(best, binds, had_met)
    verdict += advice.trained_figures(best, binds, require, space)
    return Outcome(space, best, values, verdict)


def _arl_that_passes(
    assessor: Assessor, settings: Settings, row: Row, require: RequireSection
) -> float | None:
    """Return the longest of a few shorter times between false alarms at which a design passes, if there is one.

    It is in seconds, or with no network in steps.
    """
    period = settings.get("network.period", 1)
    least = max(advice.DEADLINES_PER_ARL * (require.detect_within or 0) / period, _LEAST_ARL)
    for factor in _LOWER_ARLS:
        steps = (row["arl"] or 0) / factor
        if steps <= least:
            break
        if assessor.row(settings | {"require.false_alarm_every": steps}, listed=False)["meets"]:
            return float(steps * period)
    return None
