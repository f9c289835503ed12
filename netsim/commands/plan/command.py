"""`plan`: the design that meets a scenario's [require], with a map of its weak spots."""

from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.estimate import check_horizon
from netsim.commands.plan import advice
from netsim.commands.plan.assess import Assessor, Row
from netsim.commands.plan.search import LongestLived, Surest
from netsim.commands.plan.space import GATEWAYS, Space
from netsim.commands.weak_spots import weakest, write_coverage, write_maps
from netsim.engines.pool import Pool
from netsim.errors import InputError, in_file
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.partial import Partial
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

    `vary` sets or pins the candidates of any key, as in {"network.gateways": ["auto"]}. Finished designs wait in the
    folder `out` + ".partial" until the plan ends.
    """
    asked, saved = load(scenario, overrides, seed), Partial(out)
    vary = {
        key: [values] if isinstance(values, str | int | float) else list(values)
        for key, values in (vary or {}).items()
    }
    with in_file(asked.name):
        timed, require = _in_time(asked)
        space = Space(prepare(_buildable(timed)), vary)
    with (
        recording("plan", asked, out, overwrite) as record,
        Pool(workers, scheduler, progress) as pool,
        pool.bar("designs", None) as advance,
    ):
        assessor = Assessor(space, pool, saved, advance)
        best, values, verdict = _chosen(space, assessor, require, GATEWAYS in vary)
        _write(record, space, assessor, best, values)
        flags = [
            f"--vary={key}={','.join(typed(plugin_name(one) if callable(one) else one) for one in own)}"
            for key, own in vary.items()
        ]
        record.conclude(
            verdict,
            values | {"require": require.model_dump(), "notes": best.get("notes", [])},
            [*best["warnings"], *advice.caveats(best, require)],
            "asked.toml",
            *flags,
        )
    saved.clear(assessor.keys)
    return record.result


def _in_time(scenario: Scenario) -> tuple[Scenario, RequireSection]:
    """With the requirements in seconds, so that they hold at any period. Without a network they stay in steps."""
    spec, require = scenario.spec, scenario.spec.require
    if require is None or not (require.false_alarm_every or require.detect_within or require.lifetime):
        raise InputError(
            "require: a plan needs requirements. Add [require] with false_alarm_every, detect_within or lifetime."
        )
    if spec.change.kind == "none":
        raise InputError("change.kind: a plan needs a change to detect. Add a [change].")
    check_horizon(scenario)
    arl = require.false_alarm_every or spec.detector.arl or spec.detector.gamma
    if arl is None:
        raise InputError("require.false_alarm_every: each design needs a threshold of its own. Add this key.")
    steps = {"false_alarm_every": arl, "detect_within": require.detect_within}
    if spec.network is None:
        return scenario.with_overrides({"require.false_alarm_every": arl}), require.model_copy(update=steps)
    seconds = {key: float(f"{value * spec.network.period:.9g}") for key, value in steps.items() if value}
    texts = {
        f"require.{key}": f"{value!r} s"
        for key, value in seconds.items()
        if ("require", key) not in scenario.written
    }
    return scenario.with_overrides(texts), require.model_copy(update=seconds)


def _buildable(scenario: Scenario) -> Scenario:
    """The scenario's own design need not work: to find one that does is what a plan is for."""
    try:
        prepare(scenario)
    except InputError:
        loose: dict[str, Any] = {"detector.policy": "pooled"}
        if scenario.spec.network and scenario.spec.network.mac == "tsch":
            loose |= {"network.slotframe": 65_535, "network.period": 700}
        prepare(scenario := scenario.with_overrides(loose))
    return scenario


def _chosen(
    space: Space, assessor: Assessor, require: RequireSection, gateways_vary: bool
) -> tuple[Row, Row, str]:
    """The design to write, the keys that say how it stands, and the verdict."""
    longest = LongestLived(space, assessor, require)
    design = longest.run()
    if reason := longest.row(design)["skipped"]:
        raise InputError(f"no design can run. {reason}")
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
    chosen = space.scenario(best["settings"]).with_overrides({"detector.threshold": best["threshold"]})
    record.scenario(chosen)
    rows = sorted(
        assessor.rows.values(),
        key=lambda row: (
            row is not best,
            not row["meets"],
            bool(row["skipped"]),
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
