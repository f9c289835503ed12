"""How long a design lasts on each of the boards."""

from collections.abc import Mapping, Sequence
from typing import Any

from netsim.commands.plan.rows import Row
from netsim.commands.rows import BatteryKeys, battery_keys
from netsim.engines.choice import QUICKEST
from netsim.network.hardware import BOARDS
from netsim.phrases import board, conditions, duration
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.workers.pool import Pool


class BoardRow(BatteryKeys):
    """How long the chosen design lasts on one board."""

    lifetime_seconds: float | None


def on_each_board(design: Scenario, best: Row, pool: Pool) -> list[BoardRow]:
    """Return a row for each board, the design's own first. Any figure that the scenario overrides holds on them all."""
    if design.spec.network is None:
        return []
    rows: list[BoardRow] = [{"lifetime_seconds": best["lifetime_seconds"], **battery_keys(best)}]
    for name in BOARDS:
        if name != best["hardware"]:
            setup = prepare(design.with_overrides({"network.hardware": name}))
            use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(best["threshold"])).summary
            rows.append({"lifetime_seconds": use["first_death"], **battery_keys(use)})
    return rows


def sentence(boards: Sequence[Mapping[str, Any]]) -> str:
    """Return what a verdict says of the other boards."""
    if not boards or not boards[0]["lifetime_seconds"]:
        return ""
    others = (f"{duration(row['lifetime_seconds'])} on {board(row['hardware'])}" for row in boards[1:])
    caveats = conditions(boards[0])
    if boards[0]["hardware_overrides"]:
        caveats = f", each{caveats}"
    return f" The same design would last {' and '.join(others)}{caveats}."
