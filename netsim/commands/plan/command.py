"""`plan`: the design that meets a scenario's [require], with a map of its weak spots."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.plan import advice
from netsim.commands.plan.assess import Assessor, Row
from netsim.commands.plan.search import Design, LongestLived, Search, Surest
from netsim.commands.plan.space import GATEWAYS, Space
from netsim.commands.plan.standing import Standing, standings
from netsim.commands.plan.timing import in_time, with_least_deadline
from netsim.commands.plan.trained import Soundest
from netsim.commands.requirements import assumption
from netsim.commands.weak_spots import weakest, write_coverage, write_maps
from netsim.engines.pool import Pool
from netsim.errors import InputError, in_file
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.partial import Partial
from netsim.results.plan_tables import NOT_SHOWN
from netsim.scenario.loading import Scenario, ScenarioLike, load, plugin_name
from netsim.scenario.schema import RequireSection
from netsim.scenario.setup import prepare
from netsim.values import typed

_INTERNAL = ("map", "coverage", "warnings", "drain")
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

    `vary` sets or pins the candidates of any key, as in {"network.gateways": ["auto"]}. Finished designs wait in the
    folder `out` + ".partial" until the plan ends.
    """
    asked, saved = load(scenario, overrides, seed), Partial(out)
    vary = {
        key: [values] if isinstance(values, str | int | float) else list(values)
        for key, values in (vary or {}).items()
    }
    with in_file(asked.name):
        timed, require = in_time(asked)
        space = Space(prepare(_buildable(timed)), vary)
    with (
        recording("plan", asked, out, overwrite) as record,
        Pool(workers, scheduler, progress) as pool,
        pool.bar("designs", None) as advance,
    ):
        scale = with_least_deadline(require)
        assessor = Assessor(space, pool, saved, advance)
        choose = _chosen_once if space.setup.trainee else _chosen
        best, values, verdict = choose(space, assessor, scale, GATEWAYS in vary)
        _write(record, space, assessor, best, values)
        flags = [
            f"--vary={key}={','.join(typed(plugin_name(one) if callable(one) else one) for one in own)}"
            for key, own in vary.items()
        ]
        record.conclude(
            verdict + assumption(space.setup),
            values | {"require": require.model_dump(), "notes": best.get("notes", [])},
            [*best["warnings"], *advice.caveats(best, scale), *advice.rows_left_out(asked)],
            "asked.toml",
            *flags,
        )
    saved.clear(assessor.keys)
    return record.result


def _buildable(scenario: Scenario) -> Scenario:
    """The scenario's own design need not work: to find one that does is what a plan is for."""
    try:
        prepare(scenario)
    except InputError:
        spec = scenario.spec
        loose: dict[str, Any] = {} if spec.detector.train else {"detector.policy": "pooled"}
        if spec.network and spec.network.mac == "tsch":
            loose |= {"network.slotframe": 65_535, "network.period": 700}
            if spec.log and spec.log.interval:  # its period is a multiple of that
                loose["network.period"] = math.ceil(700 / spec.log.interval) * spec.log.interval
        prepare(scenario := scenario.with_overrides(loose))
    return scenario


def _searched(search: Search) -> Design:
    """The best design that the search finds, if any can run."""
    design = search.run()
    if reason := search.row(design)["skipped"]:
        raise InputError(f"no design can run. {reason}")
    return design


def _chosen(
    space: Space, assessor: Assessor, require: RequireSection, gateways_vary: bool
) -> tuple[Row, Row, str]:
    """The design to write, the keys that say how it stands, and the verdict."""
    longest = LongestLived(space, assessor, require)
    design = _searched(longest)
    detecting = longest.confirmed()
    if detecting and detecting["meets"]:
        return detecting, {"feasible": True}, advice.recommendation(detecting, require)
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
    return best, values, advice.refusal(best, binds, reach, require, gateways_vary)


def _chosen_once(
    space: Space, assessor: Assessor, require: RequireSection, gateways_vary: bool
) -> tuple[Row, Row, str]:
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
    verdict += advice.trained_figures(best, binds, require, space, gateways_vary)
    return best, values, verdict


def _arl_that_passes(assessor: Assessor, settings: Row, row: Row, require: RequireSection) -> float | None:
    period = settings.get("network.period", 1)
    least = max(advice.DEADLINES_PER_ARL * (require.detect_within or 0) / period, 100)
    for steps in (row["arl"] / factor for factor in _LOWER_ARLS if row["arl"] / factor > least):
        if assessor.row(settings | {"require.false_alarm_every": steps}, listed=False)["meets"]:
            return float(steps * period)
    return None


def _write(record: Record, space: Space, assessor: Assessor, best: Row, values: Row) -> None:
    """scenario.toml becomes the best design, and asked.toml keeps what was asked."""
    (record.folder / "scenario.toml").rename(record.folder / "asked.toml")
    chosen = space.scenario(best["settings"], confirm=True)
    if not space.setup.trainee:  # its dial sets more than the threshold
        chosen = chosen.with_overrides({"detector.threshold": best["threshold"]})
    record.scenario(chosen)
    if chosen.spec.log:
        from netsim.commands.plan.live import save_live

        save_live(record.folder, prepare(chosen), best["threshold"])
    rows = sorted(
        assessor.rows.values(),
        key=lambda row: (
            row is not best,
            not row["meets"],
            bool(row["skipped"]),
            [-one for one in standings(row)] if "quiet" in row else [],
            -(row["lifetime_seconds"] or 0),
        ),
    )
    topology = prepare(chosen).world.topology
    write_maps(record, topology, [row.get("map") for row in rows])
    write_coverage(record, best["coverage"])
    public = [{key: value for key, value in row.items() if key not in _INTERNAL} for row in rows]
    flat = (
        row["settings"]
        | {key: value for key, value in row.items() if key not in ("settings", "requirements")}
        for row in public
    )
    record.table("rows", flat)
    values |= {
        "best": public[0],
        "rows": public,
        "requirements": best["requirements"],
        "weakest": weakest(best["coverage"]),
    }
    values |= {"sensors": topology.size, "resumed": assessor.resumed}
