"""How long a design lasts on each of the boards."""

from typing import Any

from netsim.engines.choice import QUICKEST
from netsim.network.hardware import BOARDS
from netsim.network.ledger import LIFETIME_KEYS
from netsim.phrases import board, conditions, duration
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.workers.pool import Pool

Row = dict[str, Any]


def on_each_board(design: Scenario, best: Row, pool: Pool) -> list[Row]:
    """The design's own board comes first. Any figure that the scenario overrides holds on them all."""
    if design.spec.network is None:
        return []
    rows = [{key: best[key] for key in ("lifetime_seconds", *LIFETIME_KEYS)}]
    for name in BOARDS:
        if name != best["hardware"]:
            setup = prepare(design.with_overrides({"network.hardware": name}))
            use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(best["threshold"])).summary
            rows.append({"lifetime_seconds": use["first_death"], **{key: use[key] for key in LIFETIME_KEYS}})
    return rows


def sentence(boards: list[Row]) -> str:
    """What a verdict says of the other boards."""
    if not boards or not boards[0]["lifetime_seconds"]:
        return ""
    others = (f"{duration(row['lifetime_seconds'])} on {board(row['hardware'])}" for row in boards[1:])
    caveats = conditions(boards[0])
    if boards[0]["hardware_overrides"]:
        caveats = f", each{caveats}"
    return f" The same design would last {' and '.join(others)}{caveats}."
