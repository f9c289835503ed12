"""The search for the best family, on two cores. The yardstick is an estimate of `cover` on the same site."""

from typing import Any

import netsim
from benchmarks.measure import report, seconds

_RUNS = 10_000


def field(sensors: int, units: str, arl: float = 1e4) -> dict[str, Any]:
    """A random field with a sensor that decouples, as dense as the 36 sensors of the manual."""
    return {
        "seed": 1,
        "topology": {
            "kind": "random-geometric",
            "sensors": sensors,
            "side": 100 * (sensors / 36) ** 0.5,
            "range": 28,
        },
        "baseline": {"decay_length": 25},
        "change": {"kind": "decouple", "place": "anywhere"},
        "detector": {"units": units, "budget": 4, "mixing": "evidence", "arl": arl},
    }


def _timed(sensors: int, most: float, arl: float) -> None:
    results = []
    yardstick = seconds(lambda: netsim.estimate(field(sensors, "cover", arl), runs=_RUNS), 1)
    taken = seconds(lambda: results.append(netsim.estimate(field(sensors, "best", arl), runs=2)), 1)
    report(f"the search for {sensors:,} sensors ({taken / yardstick:.3g} ×)", taken, "s", most=most)
    search = results[0].search
    if search["named"]:
        report(
            f"its delay against {search['named']['units']}", search["delay"] / search["named"]["delay"], "×"
        )


def main() -> None:
    """Report the seconds of the search for 100 sensors and for 1,000."""
    netsim.estimate(field(12, "best"), runs=2)  # compiles the kernels
    _timed(100, 10, 1e4)
    _timed(1_000, 120, 1e5)
