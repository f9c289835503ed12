"""The tables `events` and `routes` of a run, written as its network changes."""

from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from netsim.network.config import NetworkConfig
from netsim.network.mesh import STATES
from netsim.network.routing import Routes
from netsim.results.csv_tables import TableWriter

_NOT_YET = -2  # the next hop of a node that has no row yet


class NetworkLog:
    """Writes the two tables, as the mesh's `on_change`. Its files in `folder` stay open until `files` is closed."""

    def __init__(self, config: NetworkConfig, folder: Path, files: ExitStack) -> None:
        self._config = config
        events = TableWriter(folder / "events.csv", ["step", "state", "source", "target"])
        routes = TableWriter(folder / "routes.csv", ["step", "node", "next_hop"])
        self._events = files.enter_context(closing(events))
        self._routes = files.enter_context(closing(routes))
        self._states = np.zeros(len(config.names), int)
        self._links_down: frozenset[int] = frozenset()
        self._next_hops = np.full(len(config.names), _NOT_YET)

    def __call__(self, step: int, states: np.ndarray, links_down: frozenset[int], routes: Routes) -> None:
        names = self._config.names
        for node in np.flatnonzero(states != self._states):
            self._events.write({"step": step, "state": STATES[states[node]], "source": names[node]})
        for link in sorted(links_down ^ self._links_down):
            a, b = self._config.ends[link]
            state = "failed" if link in links_down else "working"
            self._events.write({"step": step, "state": state, "source": names[a], "target": names[b]})
        for node in np.flatnonzero(routes.parent != self._next_hops):
            parent = routes.parent[node]
            self._routes.write(
                {"step": step, "node": names[node], "next_hop": names[parent] if parent >= 0 else None}
            )
        self._states = states
        self._links_down = links_down
        self._next_hops = routes.parent
