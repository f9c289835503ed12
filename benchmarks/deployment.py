"""The SimPy engine on ideal links, against a bare loop that polls two sensors through Stores."""

import random
from collections.abc import Callable, Generator
from typing import Any

import simpy

import netsim
from benchmarks.measure import command, in_turns, process, quiet_line, report

STEPS = 100_000


def bare_loop(steps: int) -> None:
    """Poll two sensors through SimPy's Stores for so many steps, and do nothing with their readings."""
    env = simpy.Environment()
    inboxes = [simpy.Store(env) for _ in range(2)]
    replies = simpy.Store(env)

    def sensor(inbox: simpy.Store) -> Generator[simpy.Event, Any, None]:
        while True:
            yield inbox.get()
            yield replies.put(random.gauss(0, 1))

    def center() -> Generator[simpy.Event, Any, None]:
        for _ in range(steps):
            for inbox in inboxes:
                inbox.put(None)
            yield replies.get()
            yield replies.get()
            yield env.timeout(1)

    for inbox in inboxes:
        env.process(sensor(inbox))
    env.run(env.process(center()))


def one_run(sensors: int, steps: int, **detector: Any) -> Callable[[], object]:
    """The work of one SimPy run with no alarm. Its first call builds the scenario, so the best time leaves that out."""
    scenario = netsim.load(quiet_line(sensors, steps, **detector))
    return lambda: netsim.estimate(scenario, runs=1, engine="simpy", workers=1)


def main() -> None:
    """Report the SimPy engine's speed, how its cost and memory grow, and the time of `--help`."""
    works = lambda: bare_loop(STEPS), one_run(10, STEPS), lambda: netsim.run(quiet_line(10, STEPS))
    bare, plain, traced = in_turns(*works, repeats=3)
    report("bare loop", STEPS / bare, "steps/s")
    report("netsim", bare / plain, "× bare", least=1)
    report("netsim run, writing its trace", bare / traced, "× bare", least=1)
    small, large = in_turns(one_run(10, 3 * STEPS), one_run(100_000, 3 * STEPS))
    report("cost per step, K = 100,000 against K = 10", large / small, "×", most=1.5)
    small, large = in_turns(
        *(one_run(k, 5_000, policy="pooled", units="all", budget=3) for k in (100, 10_000))
    )
    report("pooled over all pairs, K = 10,000 against K = 100", large / small, "×", most=2)
    report(
        "memory at K = 100,000",
        command("run", quiet_line(100_000, 3 * STEPS), "--no-plots")[1],
        "MB",
        most=1_000,
    )
    short, long = (command("run", quiet_line(10, steps), "--no-plots")[1] for steps in (STEPS, 10 * STEPS))
    report("memory for ten times the steps", long / short, "×", most=1.02)
    triples = quiet_line(1_000, 100, units="all", budget=3)
    report("all triples of 1,000 sensors, 100 steps", command("run", triples, "--no-plots")[0], "s", most=5)
    empty, helped = (
        min(process(*words)[0] for _ in range(5)) for words in (("-c", ""), ("-m", "netsim", "--help"))
    )
    report(f"netsim --help ({helped / empty:.1f} × starting Python)", helped, "s", most=0.5)
