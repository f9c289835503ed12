"""A scenario built into the objects that every engine starts from."""

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from netsim.detect.family import MAX_LISTED, Family
from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy, Setting
from netsim.detect.pooled import Pooled
from netsim.detect.round_robin import RoundRobin
from netsim.errors import NotApplicable, in_file, listing
from netsim.scenario.build_detector import build_detector
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import Scenario
from netsim.seeds import stream
from netsim.world.change import Change
from netsim.world.topology import Unit
from netsim.world.world import World

if TYPE_CHECKING:
    from netsim.engines.compiled.engine import CompiledEngine
    from netsim.engines.exact.cycle import ExactEngine
    from netsim.network.plan import Plan

MAX_COMPILED_DEPENDENT = 3_000
MOST_SURVEYED = 5_000


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario
    world: World
    policy: type[Policy]
    setting: Setting
    network: "Plan | None"
    notes: tuple[str, ...]  # warnings from building it

    @cached_property
    def watched(self) -> Family:
        return self.policy.watched(self.setting)

    @cached_property
    def quiet(self) -> "Setup":
        """The same deployment with no change and a network that lasts: what an ARL is measured on."""
        world = World(self.world.topology, self.world.baseline)
        return replace(self, world=world, network=self.network and self.network.steady)

    def changing_at(self, change_time: int) -> "Setup":
        return replace(self, world=replace(self.world, change_time=change_time))

    @cached_property
    def as_if_ideal(self) -> bool:
        """Whether every reading is certain to arrive, batteries apart."""
        if (plan := self.network) is None:
            return True
        from netsim.network.routing import routes

        reads = self.policy.most_read(self.setting)
        slowest = reads * routes(plan).hops[: plan.sensors].max() * plan.round_trip
        return plan.faultless and not plan.csma and bool((plan.delivery == 1).all() and slowest < plan.period)

    @cached_property
    def _silent(self) -> frozenset[int]:
        """The sensors that will never be heard after the change, whatever chance brings."""
        if (plan := self.network) is None:
            return frozenset()
        from netsim.network.routing import routes

        lasting = [
            one for one in plan.outages if one.time <= self.world.change_time and one.until == math.inf
        ]
        down = (frozenset(one.index for one in lasting if one.of_link == links) for links in (False, True))
        return frozenset(k for k, heard in enumerate(routes(plan, *down).in_time.tolist()) if not heard)

    @property
    def silence(self) -> list[str]:
        topology = self.world.topology
        names = listing(topology.ids(sorted(k for k in self._silent if k < topology.size)))
        return [
            f"A change cannot show on these sensors, which are dead or out of reach by then: {names}."
        ] * bool(names)

    def affected_units(self, change: Change, most: int) -> list[tuple[int, Unit]]:
        """Up to `most` of the watched sets in which `change` can show, each with its place in the order."""
        cores = (core for core in change.cores() if self._silent.isdisjoint(core))
        holders = (found for core in cores for found in self.watched.containing(core))
        least, baseline = self.setting.scorer.watch.core_size, self.world.baseline

        def shows(unit: Unit) -> bool:
            heard = tuple(k for k in unit if k not in self._silent)
            return len(heard) >= least and change.affects(baseline, heard)

        return list(islice((found for found in holders if shows(found[1])), most))

    def sees(self, change: Change) -> bool:
        return bool(self.affected_units(change, 1))

    @cached_property
    def placements(self) -> list[Change]:
        """Every placement of the change, or a sample if there are very many. The seed alone decides which."""
        if self.world.kind == "none":
            return []
        return self.world.placement.survey(MOST_SURVEYED, stream(self.scenario.spec.seed, "placement"))

    @cached_property
    def seen(self) -> list[Change]:
        return [change for change in self.placements if self.sees(change)]

    @property
    def blind(self) -> float | None:
        """The share of the placements that no watched set can see."""
        return 1 - len(self.seen) / len(self.placements) if self.placements else None

    @cached_property
    def warnings(self) -> list[str]:
        """The notes, and what stands between the detector and the change."""
        if self.blind is None:
            return list(self.notes)
        found = []
        if not self.seen:
            found.append(
                "No unit can see the change: the detector is blind to it, and any alarm is a false one. "
                "Choose units that hold the changed sensors together."
            )
        elif self.blind:
            found.append(f"No unit can see the change in {100 * self.blind:.3g}% of its placements.")
        return [*self.notes, *found, *self.drift_warning, *(self.silence if self.blind else [])]

    @cached_property
    def drift_warning(self) -> list[str]:
        if not self.seen or (drift := self._least_drift(self.seen[:3])) > 1e-9:
            return []
        return [
            f"The drift of the score is not positive ({drift:.3f}) on an affected unit, so detection there "
            "is slow or left to chance. Watch for a change nearer the true one, or use fewer hypotheses."
        ]

    def _least_drift(self, changes: list[Change]) -> float:
        from netsim.theory.score_laws import drift

        baseline, scorer = self.world.baseline, self.setting.scorer
        kinds = dict.fromkeys(
            (scorer.mixture(unit), change.law(baseline, unit))
            for change in changes
            for _, unit in self.affected_units(change, 40)
        )
        return min(drift(*kind) for kind in islice(kinds, 12))

    @cached_property
    def ideal_exact(self) -> "ExactEngine":
        """The exact engine for this detector on ideal links. Raises NotApplicable, as its methods may."""
        from netsim.engines.exact.cycle import ExactEngine

        if self.policy is not RoundRobin:
            raise NotApplicable("it covers the round-robin policy only")
        return ExactEngine(self.setting)

    def exact(self) -> "ExactEngine":
        """The exact engine, if it describes the whole scenario."""
        if self.network is not None:
            raise NotApplicable("it assumes ideal links, and this scenario has a [network]")
        if self.world.change_time:
            raise NotApplicable("it covers a change at time 0 only")
        return self.ideal_exact

    def why_not_compiled(self) -> str | None:
        baseline = self.world.baseline
        if self.network is not None:
            return "it assumes ideal links, and this scenario has a [network]"
        if self.policy not in POLICIES.values():
            return "it runs the built-in policies only"
        if baseline.marginal or "distribution" in (self.world.kind, self.setting.scorer.watch.kind):
            return "it draws Gaussian readings only"
        if self.watched.count > MAX_LISTED:
            return f"it lists the units, and there are more than {MAX_LISTED:,}"
        if baseline.dependence and self.world.topology.size > MAX_COMPILED_DEPENDENT:
            return (
                f"it holds a dependent baseline whole, which limits it to {MAX_COMPILED_DEPENDENT:,} sensors"
            )
        return None

    @cached_property
    def compiled(self) -> "CompiledEngine":
        from netsim.engines.compiled.engine import CompiledEngine

        return CompiledEngine(self.world, self.policy, self.setting)

    def horizon(self, compiled: bool = False) -> int:
        return self.scenario.spec.horizon or self.world.change_time + (10**8 if compiled else 10**6)

    def step_cost(self, compiled: bool) -> float:
        """Roughly how many plain steps one step is worth, for sizing work to the time it takes."""
        mixture = self.setting.scorer.mixture(self.watched[0])
        terms = len(mixture.hypotheses) * (mixture.baseline.size + 1) ** 2
        scores = self.policy.scored_per_step(self.setting)
        if compiled:
            return max(scores * terms / {RoundRobin: 200, Pooled: 10}.get(self.policy, 30), 1)
        return max(scores * (0.2 + terms / 5_000), 1) + (self.policy is Pooled) + (self.network is not None)

    def typical_steps(self, threshold: float) -> float:
        """The order of magnitude of one run's length, for cutting work into pieces."""
        quiet = 5 * math.exp(min(threshold, 40))
        return (
            quiet
            if self.world.kind == "none"
            else min(quiet, self.world.change_time + 30 + 3 * self.watched.count)
        )


_built: OrderedDict[str, Setup] = OrderedDict()
_building = threading.Lock()


def prepare(scenario: Scenario) -> Setup:
    """Build the scenario. The last few are kept, because a worker gets the same one with every task."""
    with _building, in_file(scenario.name):
        if scenario.fingerprint not in _built:
            notes: list[str] = []
            world = build_world(scenario, notes)
            policy, setting = build_detector(scenario, world, notes)
            network = None
            if scenario.spec.network is not None:
                from netsim.scenario.build_network import build_network

                network = build_network(scenario, world.topology, notes)
            _built[scenario.fingerprint] = Setup(scenario, world, policy, setting, network, tuple(notes))
            if len(_built) > 2:
                _built.popitem(last=False)
        return _built[scenario.fingerprint]
