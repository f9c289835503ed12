"""A plan that is asked to consider several ways of reporting searches each by itself, and takes the best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from netsim.commands.plan.rows import Row, Settings
from netsim.commands.plan.search import lifetime_of, meets_all_but_lifetime
from netsim.commands.plan.space import Space
from netsim.network.reporting import REPORTINGS
from netsim.phrases import duration
from netsim.scenario.self_watching import POLLING_KEYS

KEY = "network.reporting"
_AS_LONG = 0.98  # of a lifetime, within which two are not told apart


@dataclass(frozen=True)
class Outcome:
    """What the search of one space came to."""

    space: Space
    best: Row  # the design to write
    values: dict[str, Any]  # the keys of the summary that say how it stands, such as `feasible` and `binding`
    verdict: str


class ReportingRow(TypedDict):
    """The best design under one way of reporting."""

    reporting: str
    meets: bool
    settings: Settings | None
    detected_share: float | None  # of the changes, by the deadline
    lifetime_seconds: float | None
    skipped: str | None  # why it has no design


def varied_under(name: str, vary: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """Return the keys to vary with this reporting pinned, less those that it has no use for."""
    unused = [] if REPORTINGS[name].sends_readings else [f"detector.{key}" for key in POLLING_KEYS]
    return {KEY: [name]} | {key: values for key, values in vary.items() if key not in (KEY, *unused)}


def best_of(outcomes: Sequence[Outcome]) -> Outcome:
    """Return the longest-lived that passes, or else that detects in time; or else the one that detects most."""

    def merit(outcome: Outcome) -> tuple[bool, bool, float]:
        best = outcome.best
        detects = meets_all_but_lifetime(best)
        if detects:
            return best["meets"], detects, lifetime_of(best)
        return best["meets"], detects, best["detected_share"] or 0

    return max(outcomes, key=merit)


def summary(outcomes: Mapping[str, Outcome | str]) -> list[ReportingRow]:
    """Return a row for each reporting: its best design, or the reason that it has none."""
    rows: list[ReportingRow] = []
    for name, outcome in outcomes.items():
        best: Row = {"meets": False, "skipped": outcome} if isinstance(outcome, str) else outcome.best
        rows.append(
            {
                "reporting": name,
                "meets": best["meets"],
                "settings": best.get("settings"),
                "detected_share": best.get("detected_share"),
                "lifetime_seconds": best.get("lifetime_seconds"),
                "skipped": best["skipped"],
            }
        )
    return rows


def sentence(outcomes: Mapping[str, Outcome | str], chosen: Outcome) -> str:
    """Return what a verdict says of the other ways of reporting, led by whether polling loses."""
    name = chosen.best["settings"][KEY]
    others = "".join(_fared(other, outcome) for other, outcome in outcomes.items() if other != name)
    polling = outcomes.get("poll")
    if not chosen.best["meets"] or polling is None or polling is chosen:
        return others
    as_long = _AS_LONG * lifetime_of(chosen.best)
    if isinstance(polling, Outcome) and polling.best["meets"] and lifetime_of(polling.best) > as_long:
        return f" Polling does about as well.{others}"
    return f" Polling loses to {name} here.{others}"


def _fared(name: str, outcome: Outcome | str) -> str:
    if isinstance(outcome, str):
        return f" With {name} there is no design: {outcome}"
    best = outcome.best
    if best["meets"]:
        return f" With {name}, the best design lasts {duration(lifetime_of(best))}."
    share = "" if best["detected_share"] is None else f"detects {best['detected_share']:.1%} in time and "
    return f" With {name} none passes: the nearest {share}lasts {duration(lifetime_of(best))}."
