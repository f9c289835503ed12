"""The maps of a result's designs, with one measure and one scale of colours for them all."""

import math
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator

from netsim.phrases import duration, figure, stated_share
from netsim.results.folder import Result
from netsim.results.sheet import has_enough_runs
from netsim.values import printed
from viz import style
from viz.routes import Nodes
from viz.site import Site

NO_FIGURE = "#C8C8C8"  # the colour of a sensor on which no change was tried
BLIND = style.INK
_WITHIN = ["#4A9BD1", "#B5D9F0"]  # the colours up to the target
_BEYOND = LinearSegmentedColormap.from_list("beyond", ["#FBD0A8", style.CHANGE, "#6B2F00"])
_SLOWER = LinearSegmentedColormap.from_list("slower", ["#FDEBD0", "#F5A65B", style.CHANGE, "#6B2F00"])
_MISSED = "share missed"
_USUAL_CONFIDENCE = 0.95
_SAME_DEADLINE = 0.8  # of the longest, above which deadlines differ only by how each period rounds them


class Maps:
    """The maps of a result. `tables` has each design's rows of the table `maps`, by its number from 1.

    The measure is the 95% delay if every design has that everywhere. Otherwise it is the share of the changes that
    are missed, if the runs are enough to tell, and failing that the mean delay.
    """

    def __init__(self, result: Result) -> None:
        self.site = Site(result, "places")
        self._all = table = result.table("maps")
        self.tables: dict[int, pd.DataFrame] = dict(iter(table.groupby("row")))
        self._relays = pd.DataFrame(columns=["row", "node", "next_hop", "gateway"])
        if "relays" in result.tables:
            self._relays = result.table("relays")
        nodes = table.rename(columns={"sensor": "node"}), self._relays
        # As objects, or pandas 2 warns of a column that is empty in one of the two.
        self._hops = pd.concat([own[["row", "node", "next_hop"]].astype(object) for own in nodes])
        self.nodes = Nodes(result, self.site, self._hops.drop_duplicates(["node", "next_hop"]))
        self.deadline, self.confidence = _requirement(result, table)
        self.measure = self._measure()
        self.unit = "%" if self.measure == _MISSED else "steps"
        self._per_unit = 1.0  # the seconds in that unit, if it is one of time
        self._is_timed = bool(table["period"].notna().all())
        if self._is_timed and self.measure != _MISSED:
            seconds = (table["delay"] * table["period"]).fillna(table["delay_95"] * table["period"]).median()
            self._per_unit, self.unit = style.time_unit(seconds)

    def _measure(self) -> str:
        table = self._all
        tried = table[_was_tried(table) & (table["blind"] == 0)]
        is_usual = self.confidence is None or (self.confidence == _USUAL_CONFIDENCE and self.deadline)
        if tried["delay_95"].notna().all() and is_usual:
            return "delay_95"
        if not tried["detected_share"].notna().all():
            return "delay"
        first = table[table["row"] == table["row"].min()]
        runs = first["runs"].dropna().median() if "runs" in table else math.nan
        can_tell = has_enough_runs(runs, self.confidence or _USUAL_CONFIDENCE)
        return _MISSED if can_tell or not table["delay"].count() else "delay"

    @property
    def label(self) -> str:
        """The measure in words, with its unit."""
        if self.measure != _MISSED:
            return f"{'mean' if self.measure == 'delay' else '95%'} delay of a change there ({self.unit})"
        if self.deadline is None:
            return f"changes there not found{' in time' if self.confidence else ''} (%)"
        deadline = duration(self.deadline) if self._is_timed else f"{figure(self.deadline)} steps"
        return f"changes there not found within {deadline} (%)"

    @property
    def target(self) -> float | None:
        """The most that the requirement allows of the measure. A mean delay has none."""
        if self.confidence is None or self.measure == "delay":
            return None
        if self.measure == _MISSED:
            return 100 * (1 - self.confidence)
        return (self.deadline or 0) / self._per_unit

    @property
    def target_words(self) -> str:
        """What the colours say of the target, or nothing if there is none."""
        if self.target is None or self.confidence is None:
            return ""
        return (
            f"Blue meets the target of {stated_share(self.confidence)} in time, and orange to brown miss it."
        )

    def values(self, table: pd.DataFrame) -> np.ndarray:
        """Return the measure by sensor: infinite where some change was never found, and NaN where none was tried."""
        if self.measure == _MISSED:
            values = 100 * (1 - table["detected_share"].to_numpy(float))
        else:
            steps = table[self.measure].to_numpy(float)
            values = steps * (table["period"].to_numpy(float) if self._is_timed else 1) / self._per_unit
            values[np.isnan(steps) & _was_tried(table).to_numpy()] = np.inf
        return np.where(table["blind"] == 1, np.nan, values)

    @cached_property
    def edges(self) -> np.ndarray:
        """The values between the classes of colour. One on an edge is of the lower class, and the last has no end."""
        values = self.values(self._all)
        values = values[np.isfinite(values)]
        if self.target is not None:
            factors = (0.5, 1, 2, 4, 10) if self.measure == _MISSED else (0.5, 1, 1.5, 2.5, 5)
            edges = self.target * np.array(factors)
            return edges[edges < 100 - 1e-6] if self.measure == _MISSED else edges
        if self.measure == _MISSED:
            return np.array([5.0, 10, 20, 40, 70])
        usual, high = np.quantile(values, [0.5, 0.98]) if len(values) else (1, 1)
        if high > 5 * usual:
            return np.unique([float(f"{edge:.1g}") for edge in np.geomspace(usual / 2, high, 7)[:-1]])
        # Room above the usual delay keeps the dark colours for the sensors that stand out.
        return np.asarray(MaxNLocator(7).tick_values(0, max(high, 2 * usual)))[1:-1]

    @cached_property
    def colours(self) -> list[str]:
        """The colour of each class, the best first."""
        count = len(self.edges) + 1
        if self.target is None:
            return [to_hex(tuple(one)) for one in _SLOWER(np.linspace(0, 1, count))]
        return [*_WITHIN, *(to_hex(tuple(one)) for one in _BEYOND(np.linspace(0, 1, count - len(_WITHIN))))]

    def classes(self, table: pd.DataFrame) -> np.ndarray:
        """Return each sensor's place in `colours`, or −1 if it is blind or has no figure."""
        values = self.values(table)
        return np.where(np.isnan(values), -1, np.searchsorted(self.edges * (1 + 1e-9), values))

    def hops(self, row: int) -> np.ndarray:
        """Return a pair of places for each node of this design that has a route: its own, and its next hop's."""
        own = self._hops[self._hops["row"] == row]
        return self.nodes.pairs(own["node"], own["next_hop"])

    def gateways(self, row: int) -> list[int]:
        """Return the places of this design's gateways among the nodes."""
        relays = self._relays[(self._relays["row"] == row) & (self._relays["gateway"] == 1)]
        sensors = np.flatnonzero(self.tables[row]["gateway"] == 1).tolist()
        return [*sensors, *(self.nodes.place[name] for name in relays["node"])]


def _was_tried(table: pd.DataFrame) -> pd.Series:
    """Return by row whether any change was tried on that sensor."""
    return table.filter(["runs", "delay", "delay_95", "detected_share"]).notna().any(axis=1)


def _requirement(result: Result, maps: pd.DataFrame) -> tuple[float | None, float | None]:
    """Return the deadline in seconds or else steps, and the share to find by then; each None unless all share it."""
    owners = [result.summary, *result.summary.get("rows", [])]
    checks = [one for owner in owners for one in owner.get("requirements", []) if "within" in one]
    if len({one["required"] for one in checks}) != 1:
        return None, None
    deadlines = pd.Series([checks[0]["within"]])
    if "deadline" in maps:
        deadlines = (maps["deadline"] * maps["period"].fillna(1)).dropna()
    if deadlines.empty and result["command"] != "plan":  # only faults that are not mapped have one
        return None, None
    is_shared = deadlines.min() > _SAME_DEADLINE * deadlines.max()
    return float(deadlines.iloc[0]) if is_shared else None, checks[0]["required"]


def faults_mapped(result: Result) -> str:
    """Where several changes must be found, return a sentence on which of them the maps are of."""
    owners = [result.summary, *result.summary.get("rows", [])]
    if all(sum("within" in one for one in owner.get("requirements", [])) <= 1 for owner in owners):
        return ""
    if "assumes" in result.summary:  # a plan, but for one from an earlier netsim
        return "Each sensor has the figures of whichever required fault is worst there."
    return "This is of the first change alone, and not of the other required faults."


def design_name(result: Result, row: int) -> str:
    """Return what to call one of a result's rows, counted from 1."""
    command = result["command"]
    if command == "compare":
        return str(result["rows"][row - 1]["label"])
    if command == "sweep":
        own = result["rows"][row - 1]
        return ", ".join(f"{key.rpartition('.')[2]} = {printed(own[key])}" for key in result["vary"])
    if command != "plan":
        return str(result.summary.get("scenario", ""))
    if row > 1:
        return f"Design {row}"
    return "Design 1, recommended" if result["feasible"] else "Design 1, the nearest"
