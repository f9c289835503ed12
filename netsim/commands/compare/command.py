"""`compare`: unit families, policies and budgets, ranked at one true false-alarm rate."""

from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.compare.entries import entries_of, flags_of
from netsim.commands.compare.exhibits import write_exhibits
from netsim.commands.compare.judge import Judge
from netsim.commands.compare.ranking import LEAST_LOCATED, Row, leaders, ranked, recommendation
from netsim.commands.estimate import check_horizon
from netsim.commands.weak_spots import write_maps
from netsim.engines.answers import mislocated_share
from netsim.engines.choice import choose
from netsim.engines.engine import Engine
from netsim.engines.runs import check_runs
from netsim.errors import InputError
from netsim.results.folder import PathLike, Result, recording
from netsim.results.partial import Partial
from netsim.results.site import shelf_life_notes
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.visibility import MOST_SURVEYED
from netsim.workers.pool import Pool


def compare(
    scenario: ScenarioLike,
    *,
    units: Sequence[Any] | None = None,
    policies: Sequence[Any] | None = None,
    budgets: Sequence[int] | None = None,
    mixings: Sequence[str] | None = None,
    reporting: Sequence[str] | None = None,
    equal_lifetime: bool = False,
    runs: int | None = None,
    engine: str = "auto",
    equal_thresholds: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Cross `units`, `policies`, `budgets`, `mixings` and `reporting`. One left out is the scenario's own. With all
    but the mixings left out, the families that suit the topology are tried, under both mixings where those differ.
    Units and policies take names, plug-ins or both. With `equal_lifetime`, each row takes the period at which its
    first battery lasts as long as the scenario's own.

    Finished rows wait in the folder `out` + ".partial" until the comparison ends.
    """
    engines = choose(engine, Engine.curve)
    runs = None if runs is None else check_runs(runs, fewest=2)
    loaded, saved = load(scenario, overrides, seed), Partial(out)
    if equal_lifetime and (equal_thresholds or loaded.spec.network is None):
        raise InputError(
            "--equal-lifetime: it needs a [network] with batteries, and one false-alarm rate. Add a [network], or "
            "leave out --equal-thresholds."
        )
    with recording("compare", loaded, out, overwrite) as record, Pool(workers, scheduler, progress) as pool:
        warnings: list[str] = []
        world = build_world(loaded, warnings)
        if not world.changes:
            raise InputError("change.kind: a comparison needs a change to detect. Add a [change].")
        check_horizon(loaded)
        entries = entries_of(loaded, units, policies, budgets, mixings, reporting)
        if world.placement.count > MOST_SURVEYED:
            warnings.append(f"The figures are over a sample of {MOST_SURVEYED:,} of the placements.")
        judge = Judge(loaded, equal_thresholds, runs, engines, pool, saved)
        if equal_lifetime:
            judge.equalise_lifetimes()
        with pool.bar("rows", len(entries)) as advance:
            for entry in entries:
                judge.hear(entry)
                advance(1)
        if not judge.heard:
            raise InputError(f"no combination can run. {judge.skipped[0]['reason']}")
        rows = _labelled(ranked([one.row for one in judge.heard]), entries[0].names)
        maps = [row.pop("map") for row in rows]
        record.table(
            "rows", rows, [key for key in rows[0] if key not in ("network", "requirements", "search")]
        )
        values: Row = {"sensors": world.topology.size, "links": len(world.topology.edges), "arl": judge.arl}
        values |= {
            "equal_thresholds": equal_thresholds,
            "equal_lifetime": judge.lifetime,
            "placements": min(world.placement.count, MOST_SURVEYED),
        }
        values |= {
            "rows": rows,
            "recommended": next((row["label"] for row in leaders(rows)), None),
            "notes": judge.heard[0].setup.notes,
            "skipped": judge.skipped,
            "resumed": judge.resumed,
            "change_time": world.stated_time,
        }
        heard = {id(one.row): one for one in judge.heard}
        values |= write_exhibits(record, pool, [heard[id(row)] for row in rows])
        write_maps(record, world.topology, maps)
        arguments = [*flags_of(entries), "--engine", engines.name]
        if runs:
            arguments += ["--runs", str(runs)]
        if equal_thresholds:
            arguments.append("--equal-thresholds")
        if equal_lifetime:
            arguments.append("--equal-lifetime")
        record.conclude(
            recommendation(rows, equal_thresholds, equal_lifetime)
            + _meeting(rows)
            + _unheard(rows, judge.skipped),
            values,
            warnings + judge.warnings + _caveats(rows) + shelf_life_notes(rows, "projected_lifetime"),
            "scenario.toml",
            *arguments,
        )
    saved.clear(judge.keys)
    return record.result


def _meeting(rows: list[Row]) -> str:
    if "meets" not in rows[0]:
        return ""
    labels = [row["label"] for row in rows if row["meets"]]
    return (
        f" The requirements are met by: {'; '.join(labels)}." if labels else " No row meets the requirements."
    )


def _unheard(rows: list[Row], skipped: list[Row]) -> str:
    """A sentence for each reporting that was asked for, and has no row."""
    heard = {None, *(row["reporting"] for row in rows)}
    reasons = {one["reporting"]: one["reason"] for one in skipped if one["reporting"] not in heard}
    return "".join(f" With {name} there is no row: {reason}" for name, reason in reasons.items())


def _labelled(rows: list[Row], first_asked: Row) -> list[Row]:
    """A label names the family, any reporting that was asked for, and whatever else differs between the rows. The
    first mixing goes unsaid."""
    usual_mixing = (first_asked["mixing"] or "").lower()
    reading = [row for row in rows if row["reporting"] != "alarm"]
    policies, budgets = ({row[key] for row in reading} for key in ("policy", "budget"))
    for row in rows:
        parts = [row["units"]]
        if len(policies) > 1:
            parts.append(row["policy"])
        if not row["within_budget"]:
            parts.append("outside the budget")
        elif len(budgets) > 1:
            parts.append(f"m = {row['budget']}")
        if row["reporting"] == "alarm":
            parts = ["alarm"]
        elif first_asked["reporting"]:
            parts[0] = f"{row['reporting']}: {parts[0]}"
        if (
            usual_mixing
            and row["mixing"] != usual_mixing
            and any(other["mixing"] == usual_mixing for other in rows)
        ):
            parts.append(f"{row['mixing']} mixing")
        label = ", ".join(parts)
        alike = sum(other.get("label", "").partition(" #")[0] == label for other in rows)
        row["label"] = f"{label} #{alike + 1}" if alike else label
    return rows


def _caveats(rows: list[Row]) -> list[str]:
    rough = any(row["delay"] and row["runs"] and row["delay_se"] > 0.05 * row["delay"] for row in rows)
    notes = ["Some delays have a standard error above 5%. More --runs would narrow it."] if rough else []
    for row in rows:
        if row["blind"]:
            why = f" ({row['blind_because']})" if row["blind_because"] else ""
            notes.append(
                f"{row['label']}: blind to {100 * row['blind']:.3g}% of the placements{why}, so it has no delay and "
                "no rank."
            )
        if row["censored"]:
            notes.append(
                f"{row['label']}: {row['censored']:,} of {row['runs']:,} runs ended without an alarm, "
                "so it has no rank."
            )
        if row["delay"] is not None and (share := mislocated_share(row["located"])):
            cost = ", so it has no rank" if row["located"] < LEAST_LOCATED else ""
            notes.append(f"{row['label']}: {share:.0%} of its alarms come from unaffected units{cost}.")
    return notes
