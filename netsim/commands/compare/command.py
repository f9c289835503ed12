"""`compare`: unit families, policies and budgets, ranked at one true false-alarm rate."""

from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.compare.entries import Entry, entries_of, flags_of
from netsim.commands.compare.exhibits import write_exhibits
from netsim.commands.compare.judge import Judge
from netsim.commands.compare.ranking import LEAST_LOCATED, leaders, ranked, recommendation
from netsim.commands.compare.rows import Names, Row, Skipped
from netsim.commands.estimate import check_horizon
from netsim.commands.weak_spots import write_maps
from netsim.engines.answers import mislocated_share
from netsim.engines.choice import choose
from netsim.engines.engine import Engine
from netsim.engines.runs import check_runs
from netsim.errors import InputError
from netsim.network.reporting import REPORTINGS
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.partial import Partial
from netsim.results.site import shelf_life_notes
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.visibility import MOST_SURVEYED
from netsim.workers.pool import Pool
from netsim.world.world import World

_NESTED = ("network", "requirements", "search")  # the keys of a row that rows.csv leaves out
_ROUGH = 0.05  # a delay's relative standard error, above which more runs are advised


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
    """Rank detectors by their mean delay, on the same changes and at one false-alarm rate.

    There is a row for each combination of `units`, `policies`, `budgets`, `mixings` and `reporting`. One left out is
    the scenario's own. With all but the mixings left out, the families that suit the topology are tried, under both
    mixings where those differ. Finished rows wait in the folder `out` + ".partial", so a comparison that is stopped
    resumes.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        units: Unit families: names such as "edges", or functions (graph, budget) → units.
        policies: Names such as "pooled", or subclasses of `Policy`.
        budgets: Numbers of sensors read per step.
        mixings: "step", "evidence" or both.
        reporting: Any of "poll", "push" and "alarm". It needs a [network].
        equal_lifetime: Whether each row takes the period at which its first battery lasts as long as the scenario's.
        runs: How many runs to make of each row that is simulated. By default the engine chooses.
        engine: "auto" for the quickest that is valid, or "exact", "compiled" or "simpy".
        equal_thresholds: Whether all rows take the scenario's own threshold, and so differ in their false alarms.
        workers: How many local cores to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask scheduler, which then does the work.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result` with the `rows` best first, the label of the one that is `recommended`, and the combinations that
            were `skipped`. Delays and ARLs are in steps.
    """
    engines = choose(engine, Engine.curve)
    runs = None if runs is None else check_runs(runs, fewest=2)
    loaded = load(scenario, overrides, seed)
    saved = Partial(out)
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
        rows = _ranked_rows(judge, entries, pool)
        values = _summary(world, judge, rows, equal_thresholds)
        values |= _write_tables(record, world, judge, rows, pool)
        verdict = recommendation(rows, equal_thresholds, equal_lifetime)
        verdict += _meeting(rows) + _unheard(rows, judge.skipped)
        warnings += judge.warnings + _caveats(rows) + shelf_life_notes(rows, "projected_lifetime")
        flags = [*flags_of(entries), "--engine", engines.name]
        if runs:
            flags += ["--runs", str(runs)]
        if equal_thresholds:
            flags.append("--equal-thresholds")
        if equal_lifetime:
            flags.append("--equal-lifetime")
        record.conclude(verdict, values, warnings, "scenario.toml", *flags)
    saved.clear(judge.keys)
    return record.result


def _ranked_rows(judge: Judge, entries: list[Entry], pool: Pool) -> list[Row]:
    """Measure every entry, and return the rows best first, each with its rank and its label."""
    with pool.bar("rows", len(entries)) as advance:
        for entry in entries:
            judge.hear(entry)
            advance(1)
    if not judge.heard:
        raise InputError(f"no combination can run. {judge.skipped[0]['reason']}")
    rows = ranked([one.row for one in judge.heard])
    labels = [_label(row, rows, entries[0].names) for row in rows]
    for place, (row, label) in enumerate(zip(rows, labels)):
        namesakes = labels[:place].count(label)
        row["label"] = f"{label} #{namesakes + 1}" if namesakes else label
    return rows


def _summary(world: World, judge: Judge, rows: list[Row], equal_thresholds: bool) -> dict[str, object]:
    first = leaders(rows)
    return {
        "sensors": world.topology.size,
        "links": len(world.topology.edges),
        "arl": judge.terms.arl,
        "equal_thresholds": equal_thresholds,
        "equal_lifetime": judge.terms.lifetime,
        "placements": min(world.placement.count, MOST_SURVEYED),
        "rows": rows,
        "recommended": first[0]["label"] if first else None,
        "notes": judge.heard[0].setup.notes,
        "skipped": judge.skipped,
        "resumed": judge.resumed,
        "change_time": world.stated_time,
    }


def _write_tables(
    record: Record, world: World, judge: Judge, rows: list[Row], pool: Pool
) -> dict[str, object]:
    """Write the result's tables, and move each row's map into its own. Return their keys for the summary."""
    maps = [row.pop("map") for row in rows]
    record.table("rows", rows, [key for key in rows[0] if key not in _NESTED])
    heard = {id(one.row): one for one in judge.heard}
    values = write_exhibits(record, pool, [heard[id(row)] for row in rows])
    write_maps(record, world.topology, maps)
    return values


def _meeting(rows: list[Row]) -> str:
    """Return a sentence on which rows meet the requirements, if there are any requirements."""
    if "meets" not in rows[0]:
        return ""
    labels = [row["label"] for row in rows if row["meets"]]
    return (
        f" The requirements are met by: {'; '.join(labels)}." if labels else " No row meets the requirements."
    )


def _unheard(rows: list[Row], skipped: list[Skipped]) -> str:
    """Return a sentence for each reporting that was asked for, and has no row."""
    heard = {None, *(row["reporting"] for row in rows)}
    reasons = {one["reporting"]: one["reason"] for one in skipped if one["reporting"] not in heard}
    return "".join(f" With {name} there is no row: {reason}" for name, reason in reasons.items())


def _label(row: Row, rows: list[Row], first_asked: Names) -> str:
    """Return what to call a row: its family, any reporting that was asked for, and whatever else the rows differ in.

    The first mixing that was asked for goes unsaid.
    """
    parts = _detector_words(row, rows) if _sends_readings(row) else ["alarm"]
    if first_asked["reporting"] and _sends_readings(row):
        parts[0] = f"{row['reporting']}: {parts[0]}"
    usual_mixing = (first_asked["mixing"] or "").lower()
    if row["mixing"] != usual_mixing and any(other["mixing"] == usual_mixing for other in rows):
        parts.append(f"{row['mixing']} mixing")
    return ", ".join(parts)


def _sends_readings(row: Row) -> bool:
    """If its sensors send only alarms, a row has no family, policy or budget to speak of."""
    return row["reporting"] is None or REPORTINGS[row["reporting"]].sends_readings


def _detector_words(row: Row, rows: list[Row]) -> list[str]:
    """Return the row's family, and its policy and its budget where those tell it from other rows."""
    rivals = list(filter(_sends_readings, rows))
    words = [row["units"]]
    if len({rival["policy"] for rival in rivals}) > 1:
        words.append(row["policy"])
    if not row["within_budget"]:
        words.append("outside the budget")
    elif len({rival["budget"] for rival in rivals}) > 1:
        words.append(f"m = {row['budget']}")
    return words


def _is_rough(row: Row) -> bool:
    if not (row["delay"] and row["runs"]):
        return False
    return (row["delay_se"] or 0) > _ROUGH * row["delay"]


def _caveats(rows: list[Row]) -> list[str]:
    """Return warnings of rough delays, and of each row that is blind, is censored or alarms by chance."""
    notes = []
    if any(map(_is_rough, rows)):
        notes.append(f"Some delays have a standard error above {_ROUGH:.0%}. More --runs would narrow it.")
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
            cost = ", so it has no rank" if (row["located"] or 0) < LEAST_LOCATED else ""
            notes.append(f"{row['label']}: {share:.0%} of its alarms come from unaffected units{cost}.")
    return notes
