"""A tournament tree of cells by their odds, for `pooled`.

All odds grow by 1 a step, so cells of one weight keep their order. Each weight has a subtree of its own, and only
the winners of those are compared anew at each step.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.detect.pooled import steering
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.jit import inlined

OUT = -1e300  # what a cell is filed under to take it out
_ONE = np.uint64(1)


class Tournament(NamedTuple):
    """A binary tree in arrays: node n has the children 2n and 2n + 1."""

    filed: np.ndarray  # per node, the highest odds below it, less the step; the second half are the leaves
    winner: np.ndarray  # and whose those are
    leaf: np.ndarray  # per cell, its node,
    factor: np.ndarray  # and the factor for its weight
    roots: np.ndarray  # of the subtrees


@lru_cache(maxsize=2)
def _layout(setting: Setting) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The number of nodes, and the last three fields of a tournament. Subtrees fit side by side, largest first."""
    factors = steering(setting)[1] if setting.likelihoods else np.ones(setting.cores.count)
    groups = sorted(
        (np.flatnonzero(factors == factor) for factor in np.unique(factors)), key=len, reverse=True
    )
    widths = [1 << (len(group) - 1).bit_length() for group in groups]
    leaves = 1 << (sum(widths) - 1).bit_length()
    first = leaves
    leaf = np.zeros(len(factors), np.uint64)
    roots = []
    for group, width in zip(groups, widths):
        leaf[group] = first + np.arange(len(group))
        roots.append(first // width)
        first += width
    return 2 * leaves, leaf, factors, np.array(roots, np.uint64)


def start(setting: Setting, arena: Arena) -> Tournament:
    """An empty tree for the cores of this setting, which `begin` must fill."""
    nodes, *tables = _layout(setting)
    return Tournament(arena.floats(nodes), arena.integers(nodes), *tables)


@inlined
def begin(tree: Tournament) -> None:
    """File every cell under 0."""
    filed = tree.filed
    winner = tree.winner
    leaves = len(filed) // 2
    for node in range(leaves, 2 * leaves):
        filed[node] = 2 * OUT  # a leaf without a cell loses even to a cell that is out
    for cell in range(len(tree.leaf)):
        filed[tree.leaf[cell]] = 0.0
        winner[tree.leaf[cell]] = cell
    for node in range(leaves - 1, 0, -1):
        filed[node] = filed[2 * node]
        winner[node] = winner[2 * node]


@inlined
def file(tree: Tournament, cell: int, value: float) -> None:
    """File a cell under a new value, and replay its matches up to the root. The earlier cell wins a tie."""
    filed = tree.filed
    winner = tree.winner
    node = tree.leaf[np.uint64(cell)]
    filed[node] = value
    while node > _ONE:
        sibling = node ^ _ONE
        rival = winner[sibling]
        rivals_value = filed[sibling]
        # Who wins cannot be predicted, so arithmetic takes the place of branches.
        beaten = (rivals_value > value) | ((rivals_value == value) & (rival < cell))
        cell += beaten * (rival - cell)
        value = max(value, rivals_value)
        node >>= _ONE
        filed[node] = value
        winner[node] = cell


@inlined
def priority(tree: Tournament, cell: int, step: int) -> float:
    """A cell's odds, times the factor for its weight."""
    return tree.factor[np.uint64(cell)] * (tree.filed[tree.leaf[np.uint64(cell)]] + step)


@inlined
def leader(tree: Tournament, step: int) -> int:
    """The cell with the highest priority."""
    best = tree.winner[tree.roots[0]]
    for place in range(1, len(tree.roots)):
        rival = tree.winner[tree.roots[place]]
        lead = priority(tree, rival, step) - priority(tree, best, step)
        if lead > 0 or (lead == 0 and rival < best):
            best = rival
    return best
