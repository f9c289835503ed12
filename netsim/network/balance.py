"""Sharing out the load among routes that are equally good."""

from collections.abc import Mapping, Sequence

_MOST_STEPS = 300_000  # along routes, which take a tenth of a second. Only thousands of nodes need more


class Tree:
    """A routing tree whose `parent` list can be changed to even out the load.

    A node's load is the nodes that it relays for, plus `child_weight` for each child, over its battery.
    """

    def __init__(
        self, parent: Sequence[int], hops: Sequence[float], capacity: Sequence[float], child_weight: float
    ) -> None:
        self.parent = list(parent)
        self._hops = hops
        self._capacity = capacity
        self._child_weight = child_weight
        self._sizes = [1] * len(parent)  # of each node's subtree
        self._children = [0] * len(parent)
        self._steps = 0

    def balance(self, choices: Mapping[int, Sequence[int]]) -> None:
        """Give each of these nodes one of its choices of parent, which are all as many hops out."""
        routed = (node for node, parent in enumerate(self.parent) if parent >= 0)
        outward = sorted(routed, key=lambda node: (self._hops[node], len(choices.get(node, ()))))
        self._grow(outward, choices)
        for node in reversed(outward):
            self._sizes[self.parent[node]] += self._sizes[node]
        self._improve([node for node in outward if node in choices], choices)

    def _grow(self, outward: list[int], choices: Mapping[int, Sequence[int]]) -> None:
        """From the gateways outward, each node joins the branch that has the least to carry so far."""
        branch = list(range(len(self.parent)))  # per node, the relay next to its gateway
        members = [0] * len(self.parent)

        def burden(parent: int) -> float:
            listening = self._child_weight * self._children[parent] / self._capacity[parent]
            return listening + members[branch[parent]] / self._capacity[branch[parent]]

        for node in outward:
            parent = self.parent[node] = min(choices.get(node, [self.parent[node]]), key=burden)
            self._children[parent] += 1
            if self._hops[node] > 1:
                branch[node] = branch[parent]
            members[branch[node]] += 1

    def _improve(self, nodes: list[int], choices: Mapping[int, Sequence[int]]) -> None:
        """Move nodes for as long as that gains. Each move lowers the highest load that it touches, so it ends."""
        has_moved = True
        while has_moved:
            has_moved = False
            for node in nodes:
                for other in choices[node]:
                    if self._gains(node, other):
                        self._move(node, other)
                        has_moved = True
                if self._steps > _MOST_STEPS:
                    return

    def _load(self, node: int) -> float:
        return self._sizes[node] + self._child_weight * self._children[node]

    def _gains(self, node: int, new: int) -> bool:
        """Return whether the relays that would take this node on would all end below the busiest that it leaves."""
        old = self.parent[node]
        added = self._sizes[node] + self._child_weight
        relieved = burdened = 0.0
        while old != new:
            relieved = max(relieved, self._load(old) / self._capacity[old])
            burdened = max(burdened, (self._load(new) + added) / self._capacity[new])
            old = self.parent[old]
            new = self.parent[new]
            added = self._sizes[node]
            self._steps += 1
        return burdened < relieved

    def _move(self, node: int, new: int) -> None:
        old = self.parent[node]
        self.parent[node] = new
        self._children[old] -= 1
        self._children[new] += 1
        while old != new:
            self._sizes[old] -= self._sizes[node]
            self._sizes[new] += self._sizes[node]
            old = self.parent[old]
            new = self.parent[new]
