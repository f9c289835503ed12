"""The sheet of a plan's design: each node's place, next hop and battery life, and the delay of a change there."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from netsim.errors import listing
from netsim.phrases import YEAR, counted

if TYPE_CHECKING:
    from netsim.results.folder import Result

# The values of the column `target`.
MEETS = "meets"
MISSES = "misses"
BLIND = "blind"
TOO_FEW = "too few runs"
# A sensor's share is trusted once it has so many runs that one just on target would miss this many.
_MISSES_EXPECTED = 5
_BEYOND = 2.0  # standard errors
_BY_CHANCE = 0.05  # below this chance that any sensor would miss so often by luck, a miss of few runs counts
_FEWEST_FOR_AN_ERROR = 20  # runs
_PLACES = ("x_m", "y_m", "latitude", "longitude")


def has_enough_runs(runs: float, confidence: float) -> bool:
    """Whether a share from so many runs can be held against the confidence. NaN runs stands for an exact share."""
    return math.isnan(runs) or runs * (1 - confidence) >= _MISSES_EXPECTED * (1 - 1e-9)


def _target(sensor: Mapping[str, Any], confidence: float, sensors: int) -> str | None:
    """Return how one of so many sensors stands against the target, or None if no change was tried there.

    Of few runs, a miss counts only if chance would hardly give it on any of the sensors.
    """
    from scipy.special import bdtr

    share = sensor["detected_share"]
    runs = sensor["runs"]
    if sensor["blind"]:
        return BLIND
    if math.isnan(share):
        return None
    if has_enough_runs(runs, confidence):
        return MEETS if share >= confidence else MISSES
    is_unlikely = sensors * bdtr(round(share * runs), int(runs), confidence) < _BY_CHANCE
    is_within_error = share + _BEYOND * sensor["detected_share_se"] >= confidence  # on a log, runs are alike
    return MISSES if is_unlikely and not is_within_error else TOO_FEW


def _hops(next_hop: Mapping[str, Any], gateways: set[str]) -> list[int | None]:
    """Return the hops from each node to a gateway, or None if it has no route."""
    known: dict[str, int | None] = dict.fromkeys(gateways, 0)
    for start in next_hop:
        node = start
        way = []
        while node in next_hop and node not in known:
            way.append(node)
            node = next_hop[node]
        further = known.get(node)
        for count, node in enumerate(reversed(way), 1):
            known[node] = None if further is None else further + count
    return [known[node] for node in next_hop]


def _nodes(result: "Result") -> pd.DataFrame:
    """Return the first design's rows of `maps` and of `relays`, with their places."""
    sensors = result.table("maps").query("row == 1").merge(result.table("places"), on="sensor")
    if "runs" not in sensors:  # an earlier netsim kept them by placement alone
        by_placement = result.table("coverage").explode("placement").astype({"placement": str})
        least = by_placement.sort_values("detected_share").drop_duplicates("placement")
        runs = sensors["sensor"].map(least.set_index("placement")["runs"])
        share = sensors["detected_share"]
        errors = ((share * (1 - share) / runs) ** 0.5).where(runs >= _FEWEST_FOR_AN_ERROR)
        sensors = sensors.assign(runs=runs, detected_share_se=errors.mask(runs.isna(), 0))
    nodes = [sensors.rename(columns={"sensor": "node"}).assign(role="sensor")]
    if "relays" in result.tables:
        nodes.append(result.table("relays").query("row == 1").assign(role="relay", blind=0))
    return pd.concat([one.astype({"next_hop": object}) for one in nodes], ignore_index=True)


def sheet_of(result: "Result") -> pd.DataFrame:
    """Return a row for each node of a plan's first design. A column that would be empty is left out."""
    nodes = _nodes(result)
    require = result["require"]
    is_gateway = nodes["gateway"] == 1
    period = nodes["period"].iloc[0]
    scale, unit = (1, "steps") if math.isnan(period) else (period / 60, "minutes")
    targets = [_target(node, require["confidence"], len(nodes)) for node in nodes.to_dict("records")]
    has_target = any("within" in one for one in result["requirements"])
    hops = _hops(dict(zip(nodes["node"], nodes["next_hop"])), set(nodes["node"][is_gateway]))
    columns = {
        "node": nodes["node"],
        "role": nodes["role"].mask(
            is_gateway, nodes["role"].map({"sensor": "sensor and gateway", "relay": "gateway"})
        ),
        **{name: nodes[name] for name in _PLACES if name in nodes},
        "next_hop": nodes["next_hop"],
        "hops": pd.array(hops, "Int64"),
        f"delay_{unit}": nodes["delay"] * scale,
        f"delay_95_{unit}": nodes["delay_95"] * scale,
        "detected_share": nodes["detected_share"],
        "detected_share_se": nodes["detected_share_se"],
        "runs": nodes["runs"].round().astype("Int64"),
        "target": targets if has_target else None,
        "battery_years": nodes["lifetime_seconds"].replace(math.inf, math.nan) / YEAR,
    }
    return pd.DataFrame(columns).dropna(axis="columns", how="all")


def missing_target(sheet: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the sensors that miss the target or are blind, the worst first."""
    if "target" not in sheet:
        return sheet[:0]
    return sheet[sheet["target"].isin([MISSES, BLIND])].sort_values("detected_share", kind="stable")


def weak_sensors(sheet: pd.DataFrame, confidence: float) -> str:
    """Return sentences on the sensors at which a change is found in time less often than the whole site must."""
    if "target" not in sheet:
        return ""
    missing = missing_target(sheet)
    is_sensor = sheet["role"].str.startswith("sensor")
    sensors = counted(int(is_sensor.sum()), "sensor")
    sentences = []
    if len(missing):
        verb = "misses" if len(missing) == 1 else "miss"
        sentences.append(f"{len(missing):,} of {sensors} {verb} the target: {listing(missing['node'], 10)}.")
        errors = missing.get("detected_share_se", 0)
        if close := int((missing["detected_share"] + _BEYOND * errors >= confidence).sum()):
            which = "That miss" if len(missing) == 1 else f"For {close:,} of them the miss"
            sentences.append(f"{which} is within the error of the runs.")
    if (sheet["target"] == TOO_FEW).any():
        untold = int((is_sensor & ~sheet["target"].isin([MEETS, MISSES, BLIND])).sum())
        sentences.append(
            f"On {untold:,} of {sensors} there were too few runs to tell whether each meets the target."
        )
    return " ".join(sentences) or "Every sensor on which a change was tried meets the target."
