"""The compiled engine. Numba is not loaded until it is asked to simulate."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from netsim.detect.family import MAX_LISTED
from netsim.engines.compiled import registry
from netsim.engines.jobs import Job, Pace
from netsim.engines.outcomes import Outcomes
from netsim.engines.simulator import Simulator
from netsim.engines.support import COMMON_KEYS, Support, keys_of
from netsim.errors import NotApplicable
from netsim.network.mac.scheduled import Scheduled
from netsim.network.mac.tsch import Tsch
from netsim.scenario import costs, variants
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.workers.pool import Pool
from netsim.world.changes.change import Change
from netsim.world.changes.correlation import CorrelationChange
from netsim.world.changes.decouple import Decoupling
from netsim.world.changes.marginal import MeanChange, OffsetChange, VarianceChange
from netsim.world.sources.model import Autoregressive, Independent

if TYPE_CHECKING:
    from netsim.engines.compiled.machine import Machine

MAX_DEPENDENT = 3_000  # sensors of a dependent baseline, whose correlations then take 72 MB
MAX_JOINT = 1_000  # correlated sensors with memory. To factor their correlations takes a run some 30 ms
_JOINT_PER_STEP = 10  # of them are moved on in the time of the plainest step
_STEPS_PER_POLL = 3  # plainest steps that it takes to carry one poll over the radio
_MOST_SUMS = 20_000_000  # of evidence, over all units and hypotheses


@lru_cache(maxsize=4)
def machine(setup: Setup) -> "Machine":
    """The scenario laid out in arrays. The latest few are kept, since each block of runs asks again."""
    from netsim.engines.compiled.machine import Machine

    return Machine(setup)


def _most_joint(setup: Setup) -> int:
    """How many sensors have correlated readings at once, before the change or after it."""
    if setup.world.baseline.dependence:
        return setup.world.topology.size
    if not setup.world.kind.is_a_correlation:
        return 0
    return max(len(change.memberships) for change in setup.visibility.placements)


def _check_network(setup: Setup) -> None:
    """Raise `NotApplicable` if the kernels cannot carry the scenario's radio."""
    if setup.network is None:
        return
    if not setup.network.fixed:
        raise NotApplicable("it keeps the routes fixed, so it takes only failures that last from the start")
    if not setup.reception.observable:
        raise NotApplicable("no unit can be heard")
    if setup.is_self_watching:
        from netsim.engines.compiled import alarms

        alarms.check(setup)


def _check_size(setup: Setup) -> None:
    """Raise `NotApplicable` if the scenario's arrays would be too large."""
    world = setup.world
    scorer = setup.setting.scorer
    if setup.watched.count > MAX_LISTED:
        raise NotApplicable(f"it lists the units, and there are more than {MAX_LISTED:,}")
    if scorer.by_evidence:
        sums = setup.watched.count * len(scorer.mixture(setup.watched[0]).hypotheses)
        if sums > _MOST_SUMS:
            raise NotApplicable(
                f"it keeps a sum per unit and hypothesis, and there are more than {_MOST_SUMS:,}"
            )
    if world.baseline.dependence and world.topology.size > MAX_DEPENDENT:
        raise NotApplicable(
            f"it holds a dependent baseline whole, which limits it to {MAX_DEPENDENT:,} sensors"
        )
    if world.source.memory and _most_joint(setup) > MAX_JOINT:
        raise NotApplicable(
            f"under memory it moves correlated sensors together, which limits them to {MAX_JOINT:,}"
        )


class CompiledEngine(Simulator):
    """Simulates in machine code, on threads, what its `support` lists."""

    name = "compiled"
    support = Support(
        sources=(Independent, Autoregressive),
        changes=(CorrelationChange, MeanChange, OffsetChange, VarianceChange, Decoupling),
        policies=tuple(registry.FOR_CLASSES),
        policy_bases=tuple(registry.FOR_SUBCLASSES),
        macs=(Scheduled, Tsch),
        keys=COMMON_KEYS
        | keys_of("baseline", "memory noise")
        | keys_of("network", "reporting")
        | keys_of("change", "ramp spread reach lasts"),  # a run is cut off where its change ends
    )
    pace = Pace(
        threads=True,
        speed=1e8,
        horizon=10**8,
        block_steps=5e6,
        block_runs=250,
        calibration_steps=4e7,
        curve_steps=2e7,
        most_runs=4_000,
        run_steps=100,
        branches=16,
        error_aims=((0.012, 1), (0.016, 10), (0.025, 30)),
        use_steps=2e6,
        arl_limit=1e8,
    )

    def __init__(self, setup: Setup, pool: Pool) -> None:
        super().__init__(setup, pool)
        _check_network(setup)
        _check_size(setup)

    @staticmethod
    def block(job: Job, start: int, changes: Sequence[Change], stop: np.ndarray) -> Outcomes:
        rng = stream(job.setup.scenario.spec.seed, "readings", *job.purpose, start)
        if job.setup.network and job.setup.is_self_watching:
            from netsim.engines.compiled import alarms

            raised = machine(variants.without_radio(job.setup)).simulate(job, changes, rng, stop)
            return alarms.carried(job, raised, changes, rng)
        return machine(job.setup).simulate(job, changes, rng, stop, job.tilts(start, len(changes)))

    @staticmethod
    def step_cost(setup: Setup) -> float:
        terms = setup.policy.scored_per_step(setup.setting) * costs.score_terms(setup)
        cost = max(terms / registry.compiled_policy(setup.policy).terms_per_step, 1)
        if setup.world.source.memory and setup.world.baseline.dependence:
            cost += setup.world.topology.size / _JOINT_PER_STEP
        if setup.network and not setup.is_self_watching:
            cost += _STEPS_PER_POLL * setup.policy.most_read(setup.setting)
        return cost
