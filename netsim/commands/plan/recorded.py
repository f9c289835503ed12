"""What a plan's folder holds: the design to install, its sheet, and every design that was tried."""

from collections.abc import Iterator, Mapping
from typing import Any

from netsim.commands.best.recorded import write_family
from netsim.commands.plan import boards
from netsim.commands.plan.assess import Assessor
from netsim.commands.plan.axes import UNITS
from netsim.commands.plan.premises import premises
from netsim.commands.plan.reportings import Outcome
from netsim.commands.plan.rows import INTERNAL, Row
from netsim.commands.plan.space import Space
from netsim.commands.plan.standing import standings
from netsim.commands.weak_spots import weakest, write_coverage, write_maps
from netsim.results.folder import Record, Result
from netsim.results.sheet import missing_target, sheet_of, weak_sensors
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import BEST
from netsim.workers.pool import Pool
from netsim.world.topology import as_ids


def _scenario_of(space: Space, row: Row) -> Scenario:
    """Return a design's scenario with its threshold, or if that is only rough, with the ARL to calibrate it to.

    A trained detector keeps its dial, which sets more than the threshold.
    """
    scenario = space.scenario(row["settings"], confirm=row["confirmed"])
    if space.setup.trainee:
        return scenario
    if row["confirmed"] or not row["arl"]:
        return scenario.with_overrides({"detector.threshold": row["threshold"]})
    return scenario.with_overrides({"detector.arl": row["arl"]})


def write_plan(record: Record, outcome: Outcome, assessors: list[Assessor], pool: Pool) -> dict[str, Any]:
    """Write the plan's scenarios and tables, and return their keys for the summary.

    scenario.toml becomes the best design, and asked.toml keeps what was asked.
    """
    best = outcome.best
    (record.folder / "scenario.toml").rename(record.folder / "asked.toml")
    chosen = _scenario_of(outcome.space, best)
    record.scenario(chosen)
    setup = prepare(chosen)
    if chosen.spec.log:
        from netsim.commands.plan.live import save_live

        save_live(record.folder, setup, best["threshold"])
    designs = [(assessor.space, row) for assessor in assessors for row in assessor.rows.values()]
    designs.sort(key=lambda design: (design[1] is not best, *_demerits(design[1])))
    rows = [row for _, row in designs]
    if best["settings"].get(UNITS) == BEST:
        write_family(record, setup)
    write_maps(record, setup.world.topology, [row.get("map") for row in rows])
    write_coverage(record, best["coverage"])
    record.table("designs", _scenarios(designs, chosen), ["row", "scenario"])
    public = [{key: value for key, value in row.items() if key not in INTERNAL} for row in rows]
    record.table("rows", map(_flat, public))
    config = setup.network
    return {
        "best": public[0],
        "rows": public,
        "requirements": best["requirements"],
        "weakest": weakest(best["coverage"]),
        "boards": boards.on_each_board(chosen, best, pool),
        "sensors": setup.world.topology.size,
        "gateways": [config.names[node] for node in config.gateways] if config else [],
        "assumes": premises(setup, best),
        "resumed": sum(assessor.resumed for assessor in assessors),
    }


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row as rows.csv has it: with a column for each setting, and without its requirements."""
    figures = {key: value for key, value in row.items() if key not in ("settings", "requirements")}
    return row["settings"] | figures


def _demerits(row: Row) -> tuple[object, ...]:
    """Return a key by which the designs that pass come first, then the sounder, then the longer-lived."""
    unsoundness = [-one for one in standings(row)] if "quiet" in row else []
    return not row["meets"], bool(row["skipped"]), unsoundness, -(row["lifetime_seconds"] or 0)


def _scenarios(designs: list[tuple[Space, Row]], chosen: Scenario) -> Iterator[dict[str, object]]:
    """Yield the TOML of each design that ran, and that needs no file but those which the folder holds."""
    at_hand = chosen.portable().files
    for number, (space, row) in enumerate(designs, 1):
        if not row["skipped"]:
            portable = _scenario_of(space, row).portable()
            if portable.files.items() <= at_hand.items():
                yield {"row": number, "scenario": portable.to_toml()}


def write_sheet(record: Record, values: dict[str, Any]) -> str:
    """Write sheet.csv from the folder's other tables, and add `missing_target` to the summary's `values`.

    Return what the verdict says of the sensors that miss the target.
    """
    result = Result(record.folder, values)
    if "maps" not in result.tables:
        return ""
    sheet = sheet_of(result)
    record.frame("sheet", sheet)
    ids = {str(name): name for name in as_ids(result.table("places")["sensor"])}
    values["missing_target"] = [ids[name] for name in missing_target(sheet)["node"]]
    return f" {weak_sensors(sheet, values['require']['confidence'])}" if values["missing_target"] else ""
