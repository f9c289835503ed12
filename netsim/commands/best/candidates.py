"""The families that are worth measuring, best first by the model: searched ones, and named ones."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from netsim.commands.best.annealing import Annealing, completed
from netsim.commands.best.model import Model
from netsim.detect.families import FAMILIES
from netsim.detect.family import Family
from netsim.errors import InputError
from netsim.scenario import variants
from netsim.scenario.build_change import with_change
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.topology import Topology, Unit

MOST_PLACEMENTS = 50_000
_MOST_NAMED_UNITS = 20_000  # of a named family that is modelled. A longer cycle could not win
_WIDEST = 24  # sensors in a searched unit
# The moves of an annealing: so many for each sensor or pair that can change, within these limits.
_MOVES = 400
_FEWEST_MOVES = 3_000
_MOST_MOVES = 300_000
_USUAL_WIDTH = (
    4  # sensors. Wider units cost more, so they get fewer moves, and a named family must be shorter
)
_SIZES_ANNEALED = 2  # the best sizes of unit, beside the widest
_WORTH_MEASURING = 1.4  # times the least modelled delay
_ATTEMPTS = 3  # of the best size's annealing, if it is short
_REPEATED_MOVES = 20_000  # up to which it counts as short
_MOST_ALIKE = 6  # families from one annealing
_SPREAD_EFFORT = 0.5  # of the annealing, at each age of a change that spreads
_OLDER_TRIED = 2  # ages after the best so far
_MOST_VISITS = 16  # to one unit in a cycle
_WITH_REPEATS = 0.99  # of a family's modelled delay, which puts its cycles with repeats just before it


@dataclass(frozen=True)
class Candidate:
    """A family, with what the model says of it."""

    units: tuple[Unit, ...]
    name: str | None  # of a named family
    blind: int  # the placements that it cannot see
    delay: float  # the mean steps to an alarm on the rest
    leads: bool = True  # whether it is the first of its kind, and not a variant


def candidates(setup: Setup, arl: float, effort: float = 1.0) -> list[Candidate]:
    """Return the families worth measuring, quickest first by the model.

    None of them is blind where another is not. The best named family is always among them, if one sees as much.
    `setup` has a stand-in for its units, and `effort` is the share of the usual annealing to make.
    """
    model = _model(setup, arl)
    widest = setup.setting.budget if setup.policy.reads_whole_units else model.least
    rng = random.Random(int(stream(setup.scenario.spec.seed, "search").integers(2**62)))
    found = list(_named(setup, model, widest))
    found += _unnamed(setup, model, min(widest, _WIDEST), effort, rng)
    # What spreads from a sensor that is not heard is seen in the end by the other families too.
    unseen = min((one.blind for one in found), default=0)
    aged = _once_spread(setup, arl, min(widest, _WIDEST), effort, rng)
    found += [replace(one, blind=max(one.blind, unseen)) for one in aged]
    if not found:
        raise InputError(
            "detector.units: no family can see this change. Bring its sensors within reach, or watch for its kind."
        )
    return _worth_measuring(found, model)


def _worth_measuring(found: list[Candidate], model: Model) -> list[Candidate]:
    """Return, without repeats, those that see most and are near enough to the quickest for the model to be wrong."""
    blind = min(one.blind for one in found)
    found = sorted((one for one in found if one.blind == blind), key=lambda one: one.delay)
    first_named = next((one for one in found if one.name), None)
    kept: dict[object, Candidate] = {}
    for one in sorted(found, key=lambda one: not one.name):  # of two that are the same, the named one
        has_own_hypotheses = one.name == "blocks" and len(one.units[0]) > model.least
        reach = _WORTH_MEASURING ** (2 if one.name or one.leads else 1)
        if one.delay <= reach * found[0].delay or one is first_named or has_own_hypotheses:
            kept.setdefault((has_own_hypotheses, one.units), one)
    return sorted(kept.values(), key=lambda one: one.delay)


def _unnamed(
    setup: Setup, model: Model, widest: int, effort: float, rng: random.Random
) -> Iterator[Candidate]:
    """Yield the searched families, each in its best order, and under weights also with repeats."""
    for family, leads in _searched(model, widest, effort, rng):
        ordered = _in_order(model, family, rng)
        plain = Candidate(tuple(ordered), None, *model.delay(ordered), leads)
        yield plain
        if leads and setup.setting.likelihoods and setup.policy.reads_whole_units:
            # Repeats gain what the model does not know of, and are put first for a caller that measures only one.
            for units in _with_repeats(model, ordered):
                yield replace(plain, units=units, delay=_WITH_REPEATS * plain.delay)


def _once_spread(
    setup: Setup, arl: float, widest: int, effort: float, rng: random.Random
) -> Iterator[Candidate]:
    """Yield families that wait at a few places for a change that spreads.

    They see it once it has reached some age, which doubles for as long as that gains.
    """
    spreading = [target.change_keys for target in _targets(setup) if target.change_keys.spread]
    if not spreading:
        return
    age = min(keys.spread or 1 for keys in spreading)
    end = min(keys.lasts or math.inf for keys in spreading)
    least = math.inf
    losses = 0  # the ages in a row that have gained nothing
    while age < end and losses < _OLDER_TRIED:
        model = _model(setup, arl, age)
        # As a placement grows, a move costs more, and a family has fewer units to move.
        extent = max(float(np.mean([len(cores) for cores in model.cores])), 1.0)
        found = _unnamed(setup, model, widest, effort * _SPREAD_EFFORT / extent, rng)
        # On average it is seen when half that old.
        aged = [replace(one, delay=one.delay + age / 2) for one in found]
        yield from aged
        delay = min((one.delay for one in aged), default=math.inf)
        losses = 0 if delay < least else losses + 1
        least = min(least, delay)
        age *= 2


def _targets(setup: Setup) -> list[Setup]:
    """Return the setup under its change and under each required fault, where a law describes that."""
    targets = dict.fromkeys([setup, *variants.with_deadlines(setup)])
    return [target for target in targets if target.world.kind.has_law]


def _model(setup: Setup, arl: float, age: int = 0) -> Model:
    """Return a model of every placement of each target, `age` steps after it began. The targets count alike."""
    placements: list[Change] = []
    chances: list[float] = []
    weights = setup.setting.weights
    targets = _targets(setup)
    for target in targets:
        own = _placements(target, age)
        likelihoods = np.array([weights[list(change.label[0])].mean() for change in own])
        placements += own
        chances += (likelihoods / likelihoods.sum() / len(targets)).tolist()
    return Model(setup, placements, chances, arl)


def _placements(target: Setup, age: int) -> list[Change]:
    """Return the target's placements, each as far as it spreads in `age` steps.

    Where the groups are too many, the smallest stand for them.
    """
    keys = target.change_keys
    hops = age // keys.spread if keys.spread else 0
    if keys.reach is not None:
        hops = min(hops, keys.reach)
    course = {"reach": hops} if hops else {"spread": None, "reach": None}
    keys = keys.model_copy(update=course | {"ramp": None, "weights": None})
    placement = with_change(target.world, keys, []).placement
    if placement.count > MOST_PLACEMENTS and keys.place == "anywhere":
        placement = with_change(target.world, keys.model_copy(update={"size": None}), []).placement
    if placement.count > MOST_PLACEMENTS:
        raise InputError(
            f"detector.units: 'best' can weigh {MOST_PLACEMENTS:,} placements of a change, and here are "
            f"{placement.count:,}. Name a family, or list fewer sizes of the change."
        )
    return placement.survey(MOST_PLACEMENTS, np.random.default_rng(0))


def _named(setup: Setup, model: Model, size: int) -> Iterator[Candidate]:
    """Yield the named families that have units of this size, and are short enough to model."""
    topology = setup.world.topology
    cost_per_unit = max(size / _USUAL_WIDTH, 1) ** 3
    affordable = max(_MOST_NAMED_UNITS, len(model.chances))
    for name in _names_for(topology, size):
        with suppress(InputError):
            family: Family = FAMILIES[name](topology, size)
            is_able = family.sizes == {size} and (name == "blocks" or model.hypotheses(size))
            if is_able and 0 < family.count * cost_per_unit <= affordable:
                units = tuple(family)
                yield Candidate(units, name, *model.delay([tuple(sorted(unit)) for unit in units]))


def _names_for(topology: Topology, size: int) -> list[str]:
    """Return the names of the families to build. Those that list every connected set are left out if too long."""
    if size == 1:
        return ["all"]
    if size == 2:
        return ["blocks", "edges", "matching", "all"]
    stars = sum(math.comb(degree, size - 1) for _, degree in topology.graph.degree)
    if stars > size * _MOST_NAMED_UNITS:
        return ["blocks", "cover", "all"]
    return ["blocks", "cover", "cliques", "connected", "all"]


def _searched(
    model: Model, widest: int, effort: float, rng: random.Random
) -> Iterator[tuple[list[Unit], bool]]:
    """Yield families, each with whether it was the best of its annealing.

    Smaller units have fewer hypotheses to pay for, so several sizes are tried.
    """
    while widest > model.least and not model.hypotheses(widest):
        widest -= 1
    starts = _greedy_families(model, widest)
    costs = {size: model.delay(family) for size, family in starts.items()}
    for rank, size in enumerate(sorted(starts, key=costs.__getitem__)):
        _, delay = costs[size]
        _, least_delay = min(costs.values())
        is_promising = rank < _SIZES_ANNEALED and delay <= _WORTH_MEASURING * least_delay
        if _leaves_no_choice(model, size):
            yield starts[size], True
        elif is_promising or size == widest:
            yield from _annealed(model, starts[size], size, effort, rank == 0, rng)
        else:
            yield starts[size], False


def _greedy_families(model: Model, widest: int) -> dict[int, list[Unit]]:
    """Return a first family for each of a few sizes of unit, by that size."""
    tried = (widest, widest - 1, widest // 2, widest // 4, 2, 1)
    sizes = {max(size, model.least) for size in tried if size <= widest}
    return {size: family for size in sorted(sizes) if (family := completed(model, [], size))}


def _leaves_no_choice(model: Model, size: int) -> bool:
    """Whether each placement that can be seen is seen by exactly one unit of this size."""
    return all(len(cores) == 1 and len(cores[0]) == size for cores in model.cores if cores)


def _annealed(
    model: Model, start: list[Unit], size: int, effort: float, is_best_size: bool, rng: random.Random
) -> Iterator[tuple[list[Unit], bool]]:
    """Yield the best families of each annealing from `start`. A size that is not the best gets half the moves."""
    distinct_cores = len({core for cores in model.cores for core in cores})
    usual = min(max(_MOVES * distinct_cores, _FEWEST_MOVES), _MOST_MOVES)
    moves = int(usual * effort / max(size / _USUAL_WIDTH, 1) ** 2 / (1 if is_best_size else 2))
    is_repeated = is_best_size and effort == 1 and usual <= _REPEATED_MOVES
    for _ in range(_ATTEMPTS if is_repeated else 1):
        families = Annealing(model, start, size, rng).run(moves)
        for place, family in enumerate(families[:_MOST_ALIKE]):
            yield family, place == 0


def _shares(model: Model, family: list[Unit]) -> list[float]:
    """Return for each unit the chance that it is the one to catch the change, over the steps of a quiet visit to it."""
    visits = [model.visit(unit) for unit in family]
    by_any_unit: dict[int, float] = defaultdict(float)
    for visit in visits:
        for number, chance, _ in visit.catches:
            by_any_unit[number] += chance
    shares = []
    for visit in visits:
        own = sum(model.chances[number] * chance / by_any_unit[number] for number, chance, _ in visit.catches)
        shares.append(own / visit.length)
    return shares


def _in_order(model: Model, family: list[Unit], rng: random.Random) -> list[Unit]:
    """Return the units with what is likely and quick to rule out first, which is best for a change at the start.

    Where units see the same placement, ties are shuffled, so that they do not follow each other.
    """
    shares = {unit: float(f"{share:.6g}") for unit, share in zip(family, _shares(model, family))}
    units = sorted(unit for unit in family if shares[unit])
    caught = [number for unit in units for number, _, _ in model.visit(unit).catches]
    if len(set(caught)) < len(caught):
        rng.shuffle(units)
    return sorted(units, key=lambda unit: -shares[unit])


def _with_repeats(model: Model, family: list[Unit]) -> Iterator[tuple[Unit, ...]]:
    """Yield cycles that visit each unit about in proportion to the root of its share, at even intervals."""
    roots = np.sqrt(_shares(model, family))
    usual = max(roots.min(), roots.max() / _MOST_VISITS)
    for once in (usual, 1.5 * usual):
        counts = np.maximum(np.round(roots / once), 1).astype(int).tolist()
        alike = Counter(counts)  # how many units have each number of visits
        taken: Counter[int] = Counter()  # and how many of those have their places so far
        visits = []  # each with its place in the cycle, from 0 to 1
        for unit, count in zip(family, counts):
            phase = (taken[count] + (0.5 if count < max(counts) else 0)) / alike[count]
            visits += [((turn + phase) / count, unit) for turn in range(count)]
            taken[count] += 1
        if len(alike) > 1:
            yield tuple(unit for _, unit in sorted(visits))
