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
from netsim.network.reporting import REPORTINGS
from netsim.scenario.build_detector import build_belief, build_detector
from netsim.scenario.build_world import build_world, with_fault
from netsim.scenario.draws import draw_notes
from netsim.scenario.loading import Scenario
from netsim.scenario.marginal_notes import marginal_notes
from netsim.scenario.obstacles import blindness, drift_warning, least_drift, patience_warning
from netsim.scenario.schema import LONGEST_PERIOD, ChangeSection, NetworkSection
from netsim.scenario.self_watching import CANNOT_SEE, self_watching, within_reach
from netsim.scenario.trainee import Trainee, trainee_of
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.sources.recorded import Recorded
from netsim.world.survey import Survey, weights_of
from netsim.world.topology import Unit
from netsim.world.world import World

if TYPE_CHECKING:
    from netsim.network.config import NetworkConfig
    from netsim.network.patience import Silences
    from netsim.network.routing import Routes

MOST_SURVEYED = 5_000


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario
    world: World  # the truth
    belief: Belief
    policy: type[Policy]
    setting: Setting
    network: "NetworkConfig | None"
    silences: "Silences | None"  # of that network
    notes: tuple[str, ...]  # how its files were read
    cautions: tuple[str, ...]  # the warnings from building it
    # If it is trained, `belief` and `setting` only stand for what it learns.
    trainee: Trainee | None = None
    faults: tuple[World, ...] = ()  # with each of the required faults for the change
    fault: int | None = None  # which of those is the change of `world`, if one is
    variants: tuple[str, ...] = ()  # the properties that lead to this from the built scenario
    order: int | None = None  # which shuffle of the units this has, if any

    @cached_property
    def watched(self) -> Family:
        return self.policy.watched(self.setting)

    @property
    def polls(self) -> int:
        """The most in one step."""
        return self._with_patrol(self.policy.most_read(self.setting))

    @property
    def budget(self) -> int:
        """The policy's, with the polls of any patrol. Sensors that watch themselves all read at every step."""
        return self.polls if self.is_self_watching else self._with_patrol(self.setting.budget)

    @property
    def is_self_watching(self) -> bool:
        """Whether each sensor keeps its own statistic, and sends only alarms."""
        return _is_self_watching(self.scenario)

    def _with_patrol(self, polls: int) -> int:
        """No sensor is polled twice in a step."""
        return min(polls + self.trainee.patrol, self.world.topology.size) if self.trainee else polls

    @property
    def period(self) -> float | None:
        """Seconds per step, if the scenario says."""
        return self.scenario.spec.period

    @property
    def believes_the_truth(self) -> bool:
        """Whether its scores are true likelihood ratios of independent readings, as all the theory needs."""
        return self.world.is_independent and not self.trainee

    @property
    def follows_theory(self) -> bool:
        """Whether information numbers and drifts say how soon the change is found."""
        return self.believes_the_truth and self.world.kind.has_law

    @property
    def change_keys(self) -> ChangeSection:
        """The keys that its change was built from."""
        return self.scenario.spec.change if self.fault is None else self.scenario.spec.faults[self.fault]

    @cached_property
    def with_faults(self) -> list["Setup"]:
        """The same deployment under each of the required faults."""
        return [replace(self, world=world, fault=number) for number, world in enumerate(self.faults)]

    @property
    def detect_within(self) -> float | None:
        """The steps within which its change must be detected, if that is required. It must still be there."""
        spec = self.scenario.spec
        deadline = spec.require.detect_within if spec.require else None
        if self.fault is not None or self.scenario.borrows_its_change:
            deadline = spec.faults[self.fault or 0].detect_within or deadline
        return deadline and min(deadline, self.world.course.lasts)

    @property
    def targets(self) -> list["Setup"]:
        """The deployment under each change that has a deadline. The first fault may stand as the change."""
        if self.scenario.borrows_its_change:
            return [self, *self.with_faults[1:]]
        return [self, *self.with_faults] if self.detect_within else self.with_faults

    @cached_property
    def quiet(self) -> "Setup":
        """The same deployment with no change and a network that lasts."""
        network = self.network and self.network.steady
        return replace(
            self, world=self.world.quiet, network=network, fault=None, variants=(*self.variants, "quiet")
        )

    @cached_property
    def for_arl(self) -> "Setup":
        """What an ARL is measured on. Where no reading can be lost, ideal links give the same one sooner. So they
        do for sensors that watch themselves, since the radio makes their false alarms later, and no rarer."""
        quiet = self.quiet
        return quiet.without_radio if self.is_self_watching or quiet.as_if_ideal else quiet

    @cached_property
    def without_radio(self) -> "Setup":
        return replace(self, network=None, variants=(*self.variants, "without_radio"))

    @cached_property
    def unhurried(self) -> "Setup":
        """The same deployment if no reply were ever late, and no battery ran out. That is far quicker to simulate."""
        network = self.network and replace(self.network, period=LONGEST_PERIOD, batteries_run_out=False)
        return replace(self, network=network, variants=(*self.variants, "unhurried"))

    def changing_at(self, change_time: int | None) -> "Setup":
        """None is steady."""
        return replace(
            self, world=replace(self.world, change_time=change_time or 0, steady=change_time is None)
        )

    @property
    def for_one_run(self) -> "Setup":
        """A single run needs a step for a steady change: one after a few cycles. On a log it is the one stated, or
        else drawn from the first half."""
        if not self.world.steady:
            return self
        if isinstance(source := self.world.source, Recorded):
            drawn = stream(self.scenario.spec.seed, "plants").integers(
                source.steps // 8, source.steps // 2 + 1
            )
            stated = self.change_keys.time
            return self.changing_at(stated if isinstance(stated, int) and stated else int(drawn))
        return self.changing_at(min(max(10 * self.watched.count, 200), 100_000))

    def shuffled(self, order: int) -> "Setup":
        units = self.setting.units.shuffled(stream(self.scenario.spec.seed, "order", order))
        return replace(self, setting=replace(self.setting, units=units, origin=None), order=order)

    def identity(self, timed: bool) -> tuple[object, ...]:
        """Equal for setups with no change that make the same runs, whatever their thresholds. Unless `timed`, a
        network counts only by which replies arrive, where nothing more can matter."""
        data, setting = self.scenario.data(), self.setting
        keys = {key: data["detector"].get(key) for key in ("units", "order", "delta", "top", "parameters")}
        keys["belief"] = setting.likelihoods, setting.may_score_jointly
        keys["policy"] = list(setting.units) if self.is_self_watching else self.scenario.spec.detector.policy
        network: object = self.network and data["network"]
        if self.network and "unhurried" in self.variants:
            network = network, "unhurried"
        elif self.network and not timed and self.arrivals is not None:
            network = (
                np.array(self.arrivals).tobytes().hex(),
                self.scenario.spec.network and self.scenario.spec.network.patience,
            )
        watch = setting.scorer.watch
        suspicions = [(one.kind.name, one.values, one.per_sensor) for one in watch.suspicions]
        spec = self.scenario.spec
        readings = spec.baseline.model_dump(), spec.log and (spec.log.model_dump(), spec.period)
        training = self.trainee and spec.detector.model_dump(exclude={"gamma", "arl", "threshold"})
        parts = (
            spec.seed,
            spec.seed_of_site,
            data.get("topology"),
            readings,
            keys,
            training,
            setting.budget,
            network,
        )
        text = json.dumps([*parts, suspicions, watch.hypotheses, setting.scorer.by_evidence], default=repr)
        files = self.scenario.file_digests
        return hashlib.sha256(text.encode()).digest(), files, tuple(map(id, self.scenario.plugins.values()))

    @cached_property
    def why_losses_depend(self) -> str | None:
        """Why replies are not lost independently, each with a fixed chance, if they are not."""
        if (config := self.network) is None:
            return None
        if not config.fixed:
            return "its failures come or go during a run"
        if config.burst and not config.lossless:
            return "its losses come in bursts"
        if config.by_channel is not None and config.mac.common_instant:
            return "its losses differ by channel"
        tries = 1 if (config.delivery == 1).all() else config.retries + 1
        if not config.mac.undisturbed(config, self.routes, self.polls, tries):
            return (
                "its polls can collide"
                if config.mac.contends
                else "its replies can miss the end of the period"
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
        """Per sensor, the chance of a reply, for a network with no `why_losses_depend`."""
        if self.network is None or self.why_losses_depend:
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

        polls = 0 if self.is_self_watching else self.polls
        return sure_steps(self.network, self.routes, polls) if self.network else math.inf

    @cached_property
    def as_if_ideal(self) -> bool:
        """Whether every reading is certain to arrive, batteries apart."""
        if (config := self.network) is None:
            return True
        from netsim.network.routing import routes

        found, polls = routes(config), self.polls
        certain = config.faultless and bool(
            (config.delivery == 1).all() and found.heard[: config.sensors].all()
        )
        return certain and config.mac.undisturbed(config, found, polls, 1)

    @cached_property
    def silent(self) -> frozenset[int]:
        """The sensors that will never or hardly be heard after the change."""
        if (config := self.network) is None:
            return self.world.source.absent
        from netsim.network.routing import lasting_routes

        heard = lasting_routes(config, self.world.change_time).heard
        return self.world.source.absent.union(k for k in range(config.sensors) if not heard[k])

    @property
    def silence(self) -> list[str]:
        from netsim.network.routing import routes

        topology = self.world.topology
        # Those that are out of reach from the start are named among the cautions.
        known = np.flatnonzero(~routes(self.network).heard).tolist() if self.network else []
        names = listing(topology.ids(sorted(self.silent.difference(known, self.world.source.absent))))
        if not names:
            return []
        return [f"A change cannot show on these sensors, which are dead or out of reach by then: {names}."]

    def affected_units(self, change: Change, most: int) -> list[tuple[int, Unit]]:
        """Up to `most` of the watched sets in which `change` can show, each with its place in the order."""
        cores = (core for core in change.cores() if self.silent.isdisjoint(core))
        holders = (found for core in cores for found in self.watched.containing(core))
        least, baseline = self.setting.scorer.watch.least, self.world.baseline

        def shows(unit: Unit) -> bool:
            heard = tuple(k for k in unit if k not in self.silent)
            return len(heard) >= least and change.affects(baseline, heard)

        return list(islice((found for found in holders if shows(found[1])), most))

    def why_blind(self, change: Change) -> str:
        if self.world.source.absent.issuperset(change.sensors):
            return "the log has no readings of it to watch"
        if self.silent.issuperset(change.sensors):
            assert self.network is not None
            return (
                "unreachable"
                if not self.routes.reachable[change.sensors].any()
                else "dead, or hardly ever heard"
            )
        if self.is_self_watching and change.core_size > 1:
            return CANNOT_SEE
        if any(next(self.watched.containing(core), None) for core in change.cores()):
            return "the sensors read with it are out of reach" if self.silent else "it changes no unit"
        return "no unit holds it"

    def sees(self, change: Change) -> bool:
        """Whether anything could show the change. The checks look at every sensor that is polled and heard."""
        if self.trainee and self.scenario.spec.detector.checks:
            heard = (k for k in change.sensors if k not in self.silent)
            return any(self.trainee.patrol or next(self.watched.containing((k,)), None) for k in heard)
        return bool(self.affected_units(change, 1))

    @property
    def must_look_back(self) -> bool:
        """Whether an alarm can suspect several sensors, of which only the readings before it could name one."""
        return self.setting.scorer.watch.blames_sensors and self.policy.most_suspects(self.setting) > 1

    def is_located(self, change: Change, suspects: Unit, step: int) -> bool:
        """Whether an alarm on these sensors is on the change. A check sees a sensor beside all the others."""
        if self.trainee and self.scenario.spec.detector.checks:
            return self.world.has_reached(change, suspects, step)
        return self.world.affects(change, suspects, step)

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
        """The chance of a placement that no watched set can see."""
        if not self.placements:
            return None
        return float(1 - weights_of(self.seen).sum() / weights_of(self.placements).sum())

    @cached_property
    def warnings(self) -> list[str]:
        """The cautions, and what stands between the detector and the change."""
        return [*self.cautions, *blindness(self), *self.slowness, *(self.silence if self.blind else [])]

    @cached_property
    def slowness(self) -> list[str]:
        return [*drift_warning(self), *patience_warning(self)] if self.follows_theory else []

    @cached_property
    def step_cost(self) -> float:
        """Roughly how many plain steps one step in Python is worth, for sizing work to the time it takes."""
        cost = max(self.policy.scored_per_step(self.setting) * (0.2 + self.score_terms / 5_000), 1)
        if self.policy is Pooled:
            cost += 1
        if self.trainee:
            cost += 1 + self.trainee.patrol / 2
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
        if not self.follows_theory:  # nothing is known, so nothing long is forecast
            return min(self.typical_steps(threshold), 1e4)
        if not self.seen or self.world.change_time >= quiet:
            return quiet
        drift = least_drift(self, self.seen[0], self.setting.scorer.by_evidence)
        climb = min(threshold / drift, quiet) if drift > 0 else quiet
        return self.typical_steps(threshold) + climb + (self.blind or 0) * quiet

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the scenario, and builds it once for all its tasks."""
        return _rebuilt, (
            self.scenario,
            self.fault,
            self.variants,
            None if self.world.steady else self.world.change_time,
            self.order,
        )


def _rebuilt(
    scenario: Scenario,
    fault: int | None,
    variants: tuple[str, ...],
    change_time: int | None,
    order: int | None,
) -> Setup:
    setup = prepare(scenario) if fault is None else prepare(scenario).with_faults[fault]
    for variant in variants:
        setup = getattr(setup, variant)
    if change_time != (None if setup.world.steady else setup.world.change_time):
        setup = setup.changing_at(change_time)
    return setup if order is None else setup.shuffled(order)


_built: OrderedDict[str, Setup] = OrderedDict()
_building = threading.Lock()


def prepare(scenario: Scenario) -> Setup:
    """Build the scenario. The last few are kept, because a worker gets the same one with every task."""
    with _building, in_file(scenario.name):
        if scenario.fingerprint not in _built:
            _built[scenario.fingerprint] = build(scenario)
            if len(_built) > 2:
                _built.popitem(last=False)
        return _built[scenario.fingerprint]


def _setting_of(scenario: Scenario) -> Setting:
    return prepare(scenario).setting


def _is_self_watching(scenario: Scenario) -> bool:
    section = scenario.spec.network
    return section is not None and not REPORTINGS[section.reporting].sends_readings


def build(scenario: Scenario) -> Setup:
    """Build the scenario, and keep nothing."""
    spec = scenario.spec
    warnings: list[str] = []
    world = build_world(scenario, warnings)
    notes = [*world.topology.notes, *draw_notes(spec)]
    faults = tuple(with_fault(world, spec, number, warnings) for number in range(len(spec.faults)))
    detecting = self_watching(scenario, warnings) if _is_self_watching(scenario) else scenario
    trainee = trainee_of(scenario, world.topology) if spec.detector.train else None
    belief = build_belief(world, spec)
    policy, setting = build_detector(trainee.scenario if trainee else detecting, world, belief, warnings)
    setting = replace(setting, origin=Origin(scenario.digest, partial(_setting_of, scenario)))
    warnings += marginal_notes(spec, world, setting.scorer.watch)
    if spec.require and spec.require.lifetime and spec.network is None:
        raise InputError(
            "require.lifetime: there are no batteries without a [network]. Add one, or remove this key."
        )
    setup = Setup(scenario, world, belief, policy, setting, None, None, (), (), trainee, faults)
    if spec.network:
        setup = _with_network(setup, spec.network, warnings, notes)
    return replace(setup, notes=tuple(notes), cautions=tuple(dict.fromkeys(warnings)))


def _with_network(setup: Setup, section: NetworkSection, warnings: list[str], notes: list[str]) -> Setup:
    from netsim.network.patience import Silences
    from netsim.network.routing import lasting_routes
    from netsim.scenario.build_network import build_network
    from netsim.scenario.network_notes import network_notes

    scenario, policy, setting, trainee = setup.scenario, setup.policy, setup.setting, setup.trainee
    config = build_network(scenario, section, setup.world.topology, warnings, notes)
    if policy.adapts and not config.reporting.has_requests:
        raise InputError(
            f"detector.policy: '{scenario.spec.detector.policy}' chooses each reading from the last ones, which takes "
            "requests. With reporting = 'push' use 'cyclic', 'random' or 'full', or remove this key."
        )
    senses_always = config.senses_always or bool(trainee and trainee.onboard)
    config = replace(config, senses_always=senses_always, round_steps=policy.round_steps(setting))
    if config.wears_out and any(one.steady and not one.is_logged for one in (setup.world, *setup.faults)):
        raise InputError(
            "change.time: a network with later or unrepaired failures has no steady state. Give a step, or let "
            "the failures hold from time 0."
        )
    warnings += network_notes(section, config, policy, setting, setup.polls, bool(trainee and trainee.patrol))
    if setup.is_self_watching:
        return replace(setup, setting=within_reach(setting, lasting_routes(config).reachable), network=config)
    least = setting.scorer.watch.least
    silences = Silences(config, policy.watched(setting), least, setup.polls, scenario.spec.seed)
    if section.patience == "auto" and trainee:  # a saved model holds one number, and no network
        setting = replace(setting, patience=silences.most_patience())
        patient = trainee.scenario.with_overrides({"network.patience": setting.patience})
        trainee = replace(trainee, scenario=patient)
    elif section.patience == "auto":
        setting = replace(setting, patience=silences.most_patience(), own_patience=silences.patience)
    return replace(setup, setting=setting, network=config, silences=silences, trainee=trainee)
