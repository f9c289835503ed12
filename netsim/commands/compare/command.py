"""`compare`: unit families, policies and budgets, ranked at one true false-alarm rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from netsim.commands.compare.contest import contest
from netsim.commands.compare.exhibits import write_exhibits
from netsim.commands.compare.ranking import LEAST_LOCATED, Row, ranked, recommendation
from netsim.commands.estimate import check_horizon
from netsim.detect.families import FAMILIES
from netsim.detect.policies import POLICIES
from netsim.engines.pool import Pool
from netsim.engines.runs import check_runs, engine_name
from netsim.engines.thresholds import calibrate, measure, threshold_of
from netsim.errors import InputError
from netsim.results.folder import PathLike, Result, recording
from netsim.scenario.build_detector import named
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import Scenario, ScenarioLike, load, plugin_name
from netsim.scenario.setup import MOST_SURVEYED, Setup, prepare
from netsim.world.world import World

MAX_ROWS = 200
_LISTED = "listed"  # stands for the scenario's own list of units


@dataclass(frozen=True)
class _Entry:
    names: Row  # units, policy, budget
    scenario: Scenario


def compare(
    scenario: ScenarioLike,
    *,
    units: Sequence[Any] | None = None,
    policies: Sequence[Any] | None = None,
    budgets: Sequence[int] | None = None,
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
    """Cross `units`, `policies` and `budgets`. One left out is the scenario's own; with all three left
    out, the families that suit the topology are tried. Each takes names, plug-ins or both."""
    engine = engine_name(engine, ("auto", "exact", "compiled", "simpy"))
    runs = None if runs is None else check_runs(runs, fewest=2)
    loaded = load(scenario, overrides, seed)
    with recording("compare", loaded, out, overwrite) as record, Pool(workers, scheduler, progress) as pool:
        warnings: list[str] = []
        world = build_world(loaded, warnings)
        if world.kind == "none":
            raise InputError("change.kind: a comparison needs a change to detect. Add a [change].")
        check_horizon(loaded)
        if not (units or policies or budgets):
            units = _suitable(loaded, world)
        entries = list(_entries(loaded, units, policies, budgets))
        judge = _Judge(loaded, world, equal_thresholds, runs, engine, pool, warnings)
        with pool.bar("rows", len(entries)) as advance:
            for entry in entries:
                judge.hear(entry)
                advance(1)
        if not judge.rows:
            raise InputError(f"no combination can run. {judge.skipped[0]['reason']}")
        rows = _labelled(ranked(judge.rows))
        record.table("rows", rows)
        values: Row = {"sensors": world.topology.size, "links": len(world.topology.edges), "arl": judge.arl}
        values |= {
            "equal_thresholds": equal_thresholds,
            "placements": min(world.placement.count, MOST_SURVEYED),
        }
        values |= {"rows": rows, "skipped": judge.skipped} | write_exhibits(
            record, [(row, *judge.kept[id(row)]) for row in rows]
        )
        arguments = []
        for flag, key in (("--units", "units"), ("--policies", "policy"), ("--budgets", "budget")):
            if entries[0].names[key] is not None:  # a scenario need not state its budget
                arguments += [flag, ",".join(dict.fromkeys(str(entry.names[key]) for entry in entries))]
        arguments += [
            "--engine",
            engine,
            *(["--runs", str(runs)] if runs else []),
            *["--equal-thresholds"] * equal_thresholds,
        ]
        record.conclude(
            recommendation(rows, equal_thresholds),
            values,
            warnings + _caveats(rows),
            "scenario.toml",
            *arguments,
        )
    return record.result


def _suitable(scenario: Scenario, world: World) -> list[str]:
    own, budget = scenario.spec.detector.units, prepare(scenario).setting.budget
    names = {1: [], 2: ["edges", "matching"]}.get(budget, ["cliques", "connected", "cover"])
    blocks = world.topology.blocks
    names = [*["blocks"] * bool(blocks and len(blocks[0]) == budget), *names, "all"]
    return [own if isinstance(own, str) else _LISTED, *names]


def _entries(
    scenario: Scenario,
    units: Sequence[Any] | None,
    policies: Sequence[Any] | None,
    budgets: Sequence[int] | None,
) -> Iterator[_Entry]:
    section = scenario.spec.detector
    own_units = section.units if isinstance(section.units, str) else _LISTED
    axes = []
    for given, own in ((units, own_units), (policies, section.policy), (budgets, section.budget)):
        given = [given] if isinstance(given, str | int) or callable(given) else list(given or [own])
        spelt = [one.lower() if isinstance(one, str) else one for one in given]
        axes.append([one for place, one in enumerate(given) if spelt[place] not in spelt[:place]])
    if (count := math.prod(map(len, axes))) > MAX_ROWS:
        raise InputError(
            f"{count:,} combinations is past the limit of {MAX_ROWS}. Compare fewer, or use `sweep`."
        )
    for flag, known, given in (
        ("--units", FAMILIES | {own_units: 1}, axes[0]),
        ("--policies", POLICIES, axes[1]),
    ):
        for name in given:
            if isinstance(name, str):
                named(flag, name, known, scenario.plugins)
    for family, policy, budget in product(*axes):
        changes = {"detector.policy": policy, "detector.budget": budget}
        if family != own_units:
            changes |= {"detector.units": family} | (
                {"detector.order": None} if isinstance(section.order, list) else {}
            )
        names = {"units": _name(family), "policy": _name(policy), "budget": budget}
        yield _Entry(names, scenario.with_overrides(changes))


def _name(given: Any) -> str:
    return given if isinstance(given, str) else plugin_name(given) if callable(given) else _LISTED


class _Judge:
    """Measures each entry on the same placements and at the same ARL, or notes why it cannot."""

    def __init__(
        self,
        scenario: Scenario,
        world: World,
        equal: bool,
        runs: int | None,
        engine: str,
        pool: Pool,
        warnings: list[str],
    ) -> None:
        self._scenario, self._pool, self._warnings = scenario, pool, warnings
        self._runs, self._engine = runs, engine
        if world.placement.count > MOST_SURVEYED:
            warnings.append(f"The figures are over a sample of {MOST_SURVEYED:,} of the placements.")
        self.rows: list[Row] = []
        self.skipped: list[Row] = []
        self.kept: dict[int, tuple[Setup, list[dict[str, float]]]] = {}  # by id of the row
        section = scenario.spec.detector
        self.arl, self._threshold = section.arl or section.gamma, None
        if equal:
            self.arl, self._threshold = None, threshold_of(prepare(scenario), pool).value
            warnings.append(
                "The rows share a threshold, not a false-alarm rate, so the ranking is not a fair one."
            )
        elif section.threshold:
            self.arl = measure(prepare(scenario), section.threshold, pool).arl
            warnings.append(
                "The scenario gives a threshold, so every row is calibrated to the ARL of its own detector."
            )

    def hear(self, entry: _Entry) -> None:
        try:
            setup = prepare(entry.scenario)
            names = entry.names | {"budget": setup.setting.budget}
            if not setup.policy.within_budget:
                self._refuse_repeat(setup)
            if self._threshold:
                threshold = measure(setup, self._threshold, self._pool)
            else:
                threshold = calibrate(setup, self.arl or 0, self._pool)
            figures, curve = contest(setup, threshold, self._runs, self._engine, self._pool)
        except InputError as error:
            self.skipped.append(entry.names | {"reason": str(error).removeprefix(f"{self._scenario.name}: ")})
            return
        row = (
            names
            | figures
            | {"unit_count": setup.setting.units.count, "within_budget": setup.policy.within_budget}
        )
        self.rows.append(row | {"hypotheses": setup.setting.scorer.watch.hypotheses})
        self.kept[id(self.rows[-1])] = setup, curve
        self._warnings.extend([*setup.notes, *threshold.warnings, *(setup.silence if row["blind"] else [])])
        where = "{units}, {policy}, m = {budget}".format_map(row)
        self._warnings.extend([f"{where}: {note}" for note in setup.drift_warning])

    def _refuse_repeat(self, setup: Setup) -> None:
        for row in self.rows:
            other = self.kept[id(row)][0]
            if other.policy is setup.policy and list(other.watched) == list(setup.watched):
                raise InputError("it has no budget, and watches the same sets as an earlier row.")


def _labelled(rows: list[Row]) -> list[Row]:
    """A label names the family, and whatever else differs between the rows."""
    policies, budgets = ({row[key] for row in rows} for key in ("policy", "budget"))
    for row in rows:
        budget = f"m = {row['budget']}" if row["within_budget"] else "outside the budget"
        parts = [
            row["units"],
            *[row["policy"]] * (len(policies) > 1),
            *[budget] * (len(budgets) > 1 or not row["within_budget"]),
        ]
        label = ", ".join(parts)
        alike = sum(other.get("label", "").partition(" #")[0] == label for other in rows)
        row["label"] = f"{label} #{alike + 1}" if alike else label
    return rows


def _caveats(rows: list[Row]) -> list[str]:
    rough = any(row["delay"] and row["runs"] and row["delay_se"] > 0.05 * row["delay"] for row in rows)
    notes = ["Some delays have a standard error above 5%. More --runs would narrow it."] * rough
    for row in rows:
        if row["blind"]:
            notes.append(
                f"{row['label']}: blind to {100 * row['blind']:.3g}% of the placements, so it has no delay and no rank."
            )
        if row["censored"]:
            notes.append(
                f"{row['label']}: {row['censored']:,} of {row['runs']:,} runs ended without an alarm, "
                "so it has no rank."
            )
        if row["delay"] is not None and row["located"] < 0.8:
            cost = ", so it has no rank" * (row["located"] < LEAST_LOCATED)
            notes.append(
                f"{row['label']}: {1 - row['located']:.0%} of its alarms come from unaffected units{cost}."
            )
    return notes
