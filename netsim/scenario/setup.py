"""A scenario built into the objects that every engine starts from."""

import hashlib
import json
import math
import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.detect.belief import Belief
from netsim.detect.family import Family
from netsim.detect.policy import Origin, Policy, Setting
from netsim.detect.pooled import Pooled
from netsim.errors import InputError, in_file, listing
from netsim.scenario.build_detector import build_detector
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import Scenario
from netsim.scenario.marginal_notes import marginal_notes
from netsim.scenario.obstacles import blindness, drift_warning, least_drift, patience_warning
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.survey import Survey
from netsim.world.topology import Unit
from netsim.world.world import World

if TYPE_CHECKING:
    from netsim.network.patience import Silences
    from netsim.network.plan import Plan
    from netsim.network.routing import Routes

MOST_SURVEYED = 5_000


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario
    world: World  # the truth
    belief: Belief
    policy: type[Policy]
    setting: Setting
    network: "Plan | None"
    silences: "Silences | None"  # of that network
    notes: tuple[str, ...]  # how its files were read
    cautions: tuple[str, ...]  # the warnings from building it
    variant: str = ""  # the property of the built scenario that this is, if it is one
    order: int | None = None  # which shuffle of the units this has, if any

    @cached_property
    def watched(self) -> Family:
        return self.policy.watched(self.setting)

    @cached_property
    def quiet(self) -> "Setup":
        """The same deployment with no change and a network that lasts."""
        world = World(self.world.topology, self.world.baseline)
        return replace(self, world=world, network=self.network and self.network.steady, variant="quiet")

    @cached_property
    def for_arl(self) -> "Setup":
        """What an ARL is measured on. Where no reading can be lost, ideal links give the same one sooner."""
        quiet = self.quiet
        return replace(quiet, network=None if quiet.as_if_ideal else quiet.network, variant="for_arl")

    def changing_at(self, change_time: int | None) -> "Setup":
        """None is steady."""
        return replace(
            self, world=replace(self.world, change_time=change_time or 0, steady=change_time is None)
        )

    @property
    def for_one_run(self) -> "Setup":
        """A single run needs a step for a steady change: one after a few cycles."""
        if not self.world.steady:
            return self
        return self.changing_at(min(max(10 * self.watched.count, 200), 100_000))

    def shuffled(self, order: int) -> "Setup":
        units = self.setting.units.shuffled(stream(self.scenario.spec.seed, "order", order))
        return replace(self, setting=replace(self.setting, units=units, origin=None), order=order)

    def identity(self, timed: bool) -> tuple[object, ...]:
        """Equal for setups with no change that make the same runs, whatever their thresholds. Unless `timed`, a
        network counts only by which replies arrive, where nothing more can matter."""
        data, setting = self.scenario.data(), self.setting
        keys = {key: data["detector"].get(key) for key in ("policy", "units", "order", "delta", "top")}
        network: object = self.network and data["network"]
        if self.network and not timed and self.arrivals is not None:
            network = (
                np.array(self.arrivals).tobytes().hex(),
                self.scenario.spec.network and self.scenario.spec.network.patience,
            )
        watch = setting.scorer.watch
        suspicions = [(one.kind.name, one.values, one.per_sensor) for one in watch.suspicions]
        parts = data["seed"], data["topology"], data.get("baseline"), keys, setting.budget, network
        text = json.dumps([*parts, suspicions, watch.hypotheses, setting.scorer.by_evidence], default=repr)
        files = self.scenario.file_digests
        return hashlib.sha256(text.encode()).digest(), files, tuple(map(id, self.scenario.plugins.values()))

    @cached_property
    def entanglement(self) -> str | None:
        """Why replies are not lost independently, each with a fixed chance, if they are not."""
        if (plan := self.network) is None:
            return None
        if not plan.fixed:
            return "its failures come or go during a run"
        if plan.burst and not plan.lossless:
            return "its losses come in bursts"
        if plan.by_channel is not None and plan.mac.common_instant:
            return "its losses differ by channel"
        tries = 1 if (plan.delivery == 1).all() else plan.retries + 1
        if not plan.mac.undisturbed(plan, self.routes, self.policy.most_read(self.setting), tries):
            return (
                "its polls can collide" if plan.mac.contends else "its replies can miss the end of the period"
            )
        return None

    @cached_property
    def routes(self) -> "Routes":
        """At the start."""
        from netsim.network.routing import lasting_routes

        assert self.network is not None
        return lasting_routes(self.network)

    @cached_property
    def arrivals(self) -> tuple[float, ...] | None:
        """Per sensor, the chance of a reply, for a network with no `entanglement`."""
        if self.network is None or self.entanglement:
            return None
        return tuple(self.routes.chance[: self.network.sensors].tolist())

    @cached_property
    def observable(self) -> float:
        """The share of the watched sets that can give a score at the start."""
        from netsim.network.mesh import observable_share

        heard = self.routes.heard[: self.world.topology.size]
        return observable_share(self.watched, self.setting.scorer.watch.least, heard)

    @cached_property
    def sure_steps(self) -> float:
        """Those for which no battery can run out, while the routes are fixed and nothing collides."""
        from netsim.network.usage import sure_steps

        return (
            sure_steps(self.network, self.routes, self.policy.most_read(self.setting))
            if self.network
            else math.inf
        )

    @cached_property
    def as_if_ideal(self) -> bool:
        """Whether every reading is certain to arrive, batteries apart."""
        if (plan := self.network) is None:
            return True
        from netsim.network.routing import routes

        found, polls = routes(plan), self.policy.most_read(self.setting)
        certain = plan.faultless and bool((plan.delivery == 1).all() and found.heard[: plan.sensors].all())
        return certain and plan.mac.undisturbed(plan, found, polls, 1)

    @cached_property
    def _silent(self) -> frozenset[int]:
        """The sensors that will never or hardly be heard after the change."""
        if (plan := self.network) is None:
            return frozenset()
        from netsim.network.routing import lasting_routes

        heard = lasting_routes(plan, self.world.change_time).heard
        return frozenset(k for k in range(plan.sensors) if not heard[k])

    @property
    def silence(self) -> list[str]:
        from netsim.network.routing import routes

        topology = self.world.topology
        # Those that are out of reach from the start are named among the cautions.
        known = np.flatnonzero(~routes(self.network).heard).tolist() if self.network else []
        names = listing(topology.ids(sorted(self._silent.difference(known))))
        if not names:
            return []
        return [f"A change cannot show on these sensors, which are dead or out of reach by then: {names}."]

    def affected_units(self, change: Change, most: int) -> list[tuple[int, Unit]]:
        """Up to `most` of the watched sets in which `change` can show, each with its place in the order."""
        cores = (core for core in change.cores() if self._silent.isdisjoint(core))
        holders = (found for core in cores for found in self.watched.containing(core))
        least, baseline = self.setting.scorer.watch.least, self.world.baseline

        def shows(unit: Unit) -> bool:
            heard = tuple(k for k in unit if k not in self._silent)
            return len(heard) >= least and change.affects(baseline, heard)

        return list(islice((found for found in holders if shows(found[1])), most))

    def why_blind(self, change: Change) -> str:
        if self._silent.issuperset(change.sensors):
            assert self.network is not None
            return (
                "unreachable"
                if not self.routes.reachable[change.sensors].any()
                else "dead, or hardly ever heard"
            )
        if any(next(self.watched.containing(core), None) for core in change.cores()):
            return "the sensors read with it are out of reach" if self._silent else "it changes no unit"
        return "no unit holds it"

    def sees(self, change: Change) -> bool:
        return bool(self.affected_units(change, 1))

    @cached_property
    def placements(self) -> list[Change]:
        """Every placement of the change, or a sample if there are very many. The seed alone decides which."""
        if not self.world.changes:
            return []
        return self.world.placement.survey(MOST_SURVEYED, stream(self.scenario.spec.seed, "placement"))

    @cached_property
    def seen(self) -> list[Change]:
        return [change for change in self.placements if self.sees(change)]

    def survey(self, changes: list[Change]) -> Survey:
        """Of `placements` or of `seen`."""
        return Survey.of(changes, whole=self.world.placement.count <= MOST_SURVEYED)

    def few(self, survey: Survey, most: int) -> Survey:
        return survey.thinned(most, stream(self.scenario.spec.seed, "placement", 0))

    @property
    def blind(self) -> float | None:
        """The share of the placements that no watched set can see."""
        return 1 - len(self.seen) / len(self.placements) if self.placements else None

    @cached_property
    def warnings(self) -> list[str]:
        """The cautions, and what stands between the detector and the change."""
        return [*self.cautions, *blindness(self), *self.slowness, *(self.silence if self.blind else [])]

    @cached_property
    def slowness(self) -> list[str]:
        return [*drift_warning(self), *patience_warning(self)]

    @cached_property
    def step_cost(self) -> float:
        """Roughly how many plain steps one step in Python is worth, for sizing work to the time it takes."""
        cost = max(self.policy.scored_per_step(self.setting) * (0.2 + self.score_terms / 5_000), 1)
        if self.policy is Pooled:
            cost += 1
        return cost if self.network is None else cost + 1

    @property
    def score_terms(self) -> int:
        """The multiplications in one score."""
        mixture = self.setting.scorer.mixture(self.watched[0])
        return len(mixture.hypotheses) * (mixture.baseline.size + 1) ** 2

    def typical_steps(self, threshold: float) -> float:
        """The order of magnitude of one run's length, for cutting work into pieces."""
        quiet = 5 * math.exp(min(threshold, 40))
        if not self.world.changes:
            return quiet
        return min(quiet, self.world.change_time + 30 + 3 * self.watched.count)

    def likely_steps(self, threshold: float) -> float:
        """Likewise, for telling the user: a change that no unit sees, or hardly, takes as long as a false alarm."""
        quiet = self.quiet.typical_steps(threshold)
        if not self.seen or self.world.change_time >= quiet:
            return quiet
        drift = least_drift(self, self.seen[0], self.setting.scorer.by_evidence)
        climb = min(threshold / drift, quiet) if drift > 0 else quiet
        return self.typical_steps(threshold) + climb + (self.blind or 0) * quiet

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the scenario, and builds it once for all its tasks."""
        return _rebuilt, (
            self.scenario,
            self.variant,
            None if self.world.steady else self.world.change_time,
            self.order,
        )


def _rebuilt(scenario: Scenario, variant: str, change_time: int | None, order: int | None) -> Setup:
    setup = getattr(prepare(scenario), variant) if variant else prepare(scenario)
    if change_time != (None if setup.world.steady else setup.world.change_time):
        setup = setup.changing_at(change_time)
    return setup if order is None else setup.shuffled(order)


_built: OrderedDict[str, Setup] = OrderedDict()
_building = threading.Lock()


def prepare(scenario: Scenario) -> Setup:
    """Build the scenario. The last few are kept, because a worker gets the same one with every task."""
    with _building, in_file(scenario.name):
        if scenario.fingerprint not in _built:
            _built[scenario.fingerprint] = _build(scenario)
            if len(_built) > 2:
                _built.popitem(last=False)
        return _built[scenario.fingerprint]


def _setting_of(scenario: Scenario) -> Setting:
    return prepare(scenario).setting


def _build(scenario: Scenario) -> Setup:
    warnings: list[str] = []
    world = build_world(scenario, warnings)
    notes = list(world.topology.notes)
    belief = Belief(world.baseline)  # it is told the truth
    policy, setting = build_detector(scenario, world, belief, warnings)
    setting = replace(setting, origin=Origin(scenario.digest, partial(_setting_of, scenario)))
    warnings += marginal_notes(scenario.spec, world, setting.scorer.watch)
    if (require := scenario.spec.require) and require.lifetime and scenario.spec.network is None:
        raise InputError(
            "require.lifetime: there are no batteries without a [network]. Add one, or remove this key."
        )
    if (section := scenario.spec.network) is None:
        return Setup(scenario, world, belief, policy, setting, None, None, tuple(notes), tuple(warnings))
    from netsim.network.patience import Silences
    from netsim.scenario.build_network import build_network
    from netsim.scenario.network_notes import network_notes

    plan = build_network(scenario, section, world.topology, warnings, notes)
    if world.steady and plan.wears_out:
        raise InputError(
            "change.time: a network with later or unrepaired failures has no steady state. Give a step, or let "
            "the failures hold from time 0."
        )
    warnings += network_notes(section, plan, policy, setting)
    least, polls = setting.scorer.watch.least, policy.most_read(setting)
    silences = Silences(plan, policy.watched(setting), least, polls, scenario.spec.seed)
    if section.patience == "auto":
        setting = replace(setting, patience=silences.most_patience(), own_patience=silences.patience)
    return Setup(scenario, world, belief, policy, setting, plan, silences, tuple(notes), tuple(warnings))
