"""The radio's nodes in their places, and its hops as arrows that keep clear of the nodes which they pass."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from netsim.results.folder import Result
from viz.site import Site

# A hop's middle lies to one side by the first of these shares of its length that clears the other nodes.
_BOWS = (0.0, 0.06, -0.06, 0.12, -0.12, 0.2, -0.2, 0.32, -0.32)
_CLEAR = 1.9  # radii of a dot, from its centre
_OVERLAPS = 1.3  # and those within which two dots are as good as one
_WORTH_A_BOW = 0.5  # of the intrusion on other nodes, which a wider bow must get below
_SAMPLES = np.linspace(0, 1, 41)[:, None]
_HEAD = 0.024  # of the picture: the longest side of an arrow's head


def route_table(result: Result) -> pd.DataFrame:
    """Return the table `routes`; an empty one if there was no network, or an earlier netsim saved none."""
    if "routes" in result.tables:
        return result.table("routes")
    return pd.DataFrame(columns=["step", "node", "next_hop"])


class Nodes:
    """The sensors, and after them any nodes that only relay or collect. `hops` has the columns node and next_hop."""

    def __init__(self, result: Result, site: Site, hops: pd.DataFrame) -> None:
        self.site = site
        relays = pd.DataFrame(columns=["node", "x_m", "y_m", "gateway"])
        if "relays" in result.tables:
            relays = result.table("relays").drop_duplicates("node")
        self.names: list[str] = [*site.names, *relays["node"]]
        self.place = {name: index for index, name in enumerate(self.names)}
        # The gateways that are not sensors.
        self.collectors = [self.place[name] for name in relays["node"][relays["gateway"] == 1]]
        self.points = np.vstack(
            [site.points, relays[["x_m", "y_m"]].to_numpy(float) / (site.metres or np.nan)]
        )
        is_unknown = np.isnan(self.points).any(axis=1) & (site.metres is not None)
        self.labels = [
            f"{name}?" if unknown else name
            for name, unknown in zip([*site.labels, *relays["node"]], is_unknown)
        ]
        self.relay_words = "node with no sensor" + (
            "; the place of one marked ? is not known" if is_unknown.any() else ""
        )
        self._place_unknown(self.pairs(hops["node"], hops["next_hop"]))

    def pairs(self, senders: Iterable[object], receivers: Iterable[object]) -> np.ndarray:
        """Return the hops between these names, as places. One with an end that is not known is left out."""
        known = [(a, b) for a, b in zip(senders, receivers) if a in self.place and b in self.place]
        return np.array([(self.place[str(a)], self.place[str(b)]) for a, b in known], int).reshape(-1, 2)

    def _place_unknown(self, hops: np.ndarray) -> None:
        """A relay with no position sits among the nodes that it sends to or hears, and on none of them."""
        site = self.site
        for node in range(site.size, len(self.names)):
            if np.isnan(self.points[node]).any():
                near = self.points[np.unique(hops[(hops == node).any(axis=1)])]
                near = near[~np.isnan(near).any(axis=1)]
                self.points[node] = (near if len(near) else site.points).mean(axis=0)
            for _ in range(5):
                if np.hypot(*(self.points[:node] - self.points[node]).T).min() > 3 * site.dot_radius:
                    break
                self.points[node] += [0, 3 * site.dot_radius]

    def _middles(self, pairs: np.ndarray) -> np.ndarray:
        """Return the control point of each hop's quadratic curve."""
        from scipy.spatial import KDTree

        start = self.points[pairs[:, 0]]
        end = self.points[pairs[:, 1]]
        middles = (start + end) / 2
        if self.site.is_crowded:  # no hop could keep clear
            return middles
        tree = KDTree(self.points)
        aside = 2 * (end - start)[:, ::-1] * [-1, 1]
        clear = _CLEAR * self.site.dot_radius
        intrusion = np.full(len(pairs), np.inf)  # how far, and for how long, a hop comes too near other nodes
        for bow in _BOWS:
            blocked = np.flatnonzero(intrusion > 0)
            tried = (start + end)[blocked] / 2 + bow * aside[blocked]
            distances, nearest = tree.query(curves(start[blocked], tried, end[blocked]), k=3)
            # No bow gets clear of an end, or of a node that lies on one.
            ends = self.points[pairs[blocked]][:, None, None]
            to_ends = np.linalg.norm(
                tree.data.take(nearest, axis=0, mode="clip")[..., None, :] - ends, axis=-1
            )
            is_end = to_ends.min(axis=-1) < _OVERLAPS * self.site.dot_radius
            own = (np.where(is_end, 0, clear - distances).clip(0) ** 2).sum(axis=(1, 2))
            is_better = own < _WORTH_A_BOW * intrusion[blocked]
            intrusion[blocked[is_better]] = own[is_better]
            middles[blocked[is_better]] = tried[is_better]
        return middles

    def arrows(self, pairs: np.ndarray) -> np.ndarray:
        """Return five points for each hop, from rim to rim: its curve's start, control point and tip, and two barbs."""
        start = self.points[pairs[:, 0]]
        end = self.points[pairs[:, 1]]
        middle = self._middles(pairs)
        length = np.hypot(*(end - middle).T)[:, None]  # and from the start too
        start = start + (middle - start) * np.minimum(self.site.dot_radius / np.maximum(length, 1e-12), 1)
        along = (end - middle) / np.maximum(length, 1e-12)
        across = along[:, ::-1] * [-1, 1]
        tip = end - along * np.minimum(1.25 * self.site.dot_radius, length)
        head = min(_HEAD * self.site.extent, 2 * self.site.dot_radius)
        barbs = [tip - head * (0.9 * along + side * across) for side in (0.4, -0.4)]
        return np.stack([start, middle, tip, *barbs], axis=1)


def curves(start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return points along each quadratic curve, whose control point is `middle`."""
    t = _SAMPLES
    return (1 - t) ** 2 * start[:, None] + 2 * t * (1 - t) * middle[:, None] + t**2 * end[:, None]
