"""Multi-hop polling on a 10 × 10 grid, against wsnsimpy's plain nodes on the same routes."""

import math
from collections.abc import Callable, Generator
from typing import Any

from wsnsimpy import wsnsimpy

import netsim
from benchmarks.measure import command, in_turns, quiet_line, report, seconds
from netsim.engines.simpy.deploy import told_deployment
from netsim.scenario.building import prepare
from netsim.world.changes.change import NO_CHANGE

SIDE, STEPS = 10, 3_000
CSMA_TARGET = 0.16  # 70% of what CSMA made without acknowledgements on the air or capture


def field(side: int, steps: int, **network: Any) -> dict[str, Any]:
    """A square grid with no change, polled over this network for so many steps."""
    topology = {"kind": "grid", "rows": side, "columns": side}
    return quiet_line(0, steps) | {"topology": topology, "network": {"routing": "hops"} | network}


def poll_with_wsnsimpy(units: list[list[int]]) -> int:
    """Poll one unit a step with wsnsimpy, and return the hops made.

    It forwards each request and reply, and models no airtime, loss or energy.
    """
    hops = 0

    class Node(wsnsimpy.Node):
        tx_range = 1.1

        def on_receive(self, sender: int, route: list[int], place: int) -> None:
            nonlocal hops
            if place + 1 < len(route):
                hops += 1
                self.send(route[place + 1], route, place + 1)

        def run(self) -> Generator[Any, Any, None]:
            for unit in units if self.id == 0 else []:
                for sensor in unit:
                    self.on_receive(0, routes[sensor], 0)
                yield self.timeout(1)

    outward = [[*range(k % SIDE), *range(k % SIDE, k + 1, SIDE)] for k in range(SIDE * SIDE)]
    routes = [route + route[-2::-1] for route in outward]
    simulator = wsnsimpy.Simulator(until=len(units), timescale=0)
    for k in range(SIDE * SIDE):
        simulator.add_node(Node, divmod(k, SIDE))
    simulator.run()
    return hops


def main() -> None:
    """Report the speed of polling, how it scales, and the cost of each medium access."""
    result = netsim.run(field(SIDE, STEPS))
    units = (result.table("trace")[["sensor_1", "sensor_2"]].astype(int) - 1).to_numpy().tolist()
    hops = result.network["transmissions"]
    if poll_with_wsnsimpy(units) != hops:
        raise RuntimeError("the two simulators did different work")
    theirs = seconds(lambda: poll_with_wsnsimpy(units))
    report("wsnsimpy", hops / theirs, "hops/s")
    report("netsim run", theirs / seconds(lambda: netsim.run(field(SIDE, STEPS))), "×", least=2)
    taken, memory = command("run", field(100, 10_000, loss=0.02, retries=2), "--no-plots")
    report(f"10,000 sensors for 10,000 steps ({taken:.0f} s)", memory, "MB", most=1_000)
    few, many = in_turns(*(_polling(side, 20_000, [[2, 3], [3, 4]]) for side in (SIDE, 100)))
    report("the same polls among 10,000 sensors against 100", many / few, "×", most=1.2)
    _access()


def _polling(side: int, steps: int, units: Any = "edges", **network: Any) -> Callable[[], object]:
    """One SimPy run with no alarm. Building the site and writing a row per sensor are no part of a step."""
    setup = prepare(netsim.load(field(side, steps, **network), {"detector.units": units}))
    return lambda: told_deployment(setup, (0,), NO_CHANGE, math.inf, steps).run([])


def _access() -> None:
    lossy: dict[str, Any] = {"loss": 0.05, "retries": 2}
    ideal, csma = in_turns(*(_polling(5, 4_000, mac=mac, **lossy) for mac in ("schedule", "csma")), repeats=3)
    report("CSMA with retries, against the ideal schedule", ideal / csma, "×", least=CSMA_TARGET)
    tsch: dict[str, Any] = {"units": [[2, 3], [3, 4]], "mac": "tsch", **lossy}
    usual, slots, sensors = in_turns(
        _polling(SIDE, 20_000, slotframe=2_001, period=600, **tsch),
        _polling(SIDE, 20_000, slotframe=20_001, period=60_000, **tsch),
        _polling(100, 20_000, slotframe=2_001, period=600, **tsch),
    )
    report("TSCH with 100 times the idle slots", slots / usual, "×", most=1.2)
    report("TSCH among 10,000 sensors against 100", sensors / usual, "×", most=1.2)
