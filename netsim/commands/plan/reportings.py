"""A plan that is asked to consider several ways of reporting searches each by itself, and takes the best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netsim.commands.plan.assess import Row
from netsim.commands.plan.search import lifetime_of
from netsim.commands.plan.space import Space
from netsim.network.reporting import REPORTINGS
from netsim.phrases import duration
from netsim.scenario.self_watching import POLLING_KEYS

KEY = "network.reporting"
_AS_LONG = 0.98  # of a lifetime, within which two are not told apart


@dataclass(frozen=True)
class Outcome:
    """Of one search: the design to write, the keys of the summary that say how it stands, and the verdict."""

    space: Space
    best: Row
    values: Row
    verdict: str


def varied_under(name: str, vary: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """The keys to vary with this reporting pinned, less those that it has no use for."""
    unused = [] if REPORTINGS[name].sends_readings else [f"detector.{key}" for key in POLLING_KEYS]
    return {KEY: [name]} | {key: values for key, values in vary.items() if key not in (KEY, *unused)}


def best_of(outcomes: Sequence[Outcome]) -> Outcome:
    """The longest-lived that passes; or if none does, the longest-lived that detects in time; or the surest."""

    def merit(outcome: Outcome) -> tuple[bool, bool, float]:
        best = outcome.best
        detects = all(one["meets"] for one in best["requirements"] if one["name"] != "lifetime")
        return best["meets"], detects, lifetime_of(best) if detects else best["detected_share"] or 0

    return max(outcomes, key=merit)


def summary(outcomes: Mapping[str, Outcome | str]) -> list[Row]:
    """A row for each reporting: its best design, or the reason that it has none."""
    figures = ("meets", "settings", "detected_share", "lifetime_seconds")
    return [
        {"reporting": name, **dict.fromkeys(figures), "meets": False, "skipped": outcome}
        if isinstance(outcome, str)
        else {"reporting": name, **{key: outcome.best[key] for key in figures}, "skipped": None}
        for name, outcome in outcomes.items()
    ]


def sentence(outcomes: Mapping[str, Outcome | str], chosen: Outcome) -> str:
    """How the other ways of reporting fared, led by whether polling loses."""
    name = chosen.best["settings"][KEY]
    clauses = [_fared(other, outcome) for other, outcome in outcomes.items() if other != name]
    polling = outcomes.get("poll")
    lead = ""
    if chosen.best["meets"] and polling is not None and name != "poll":
        passes = not isinstance(polling, str) and polling.best["meets"]
        is_near = isinstance(polling, Outcome) and lifetime_of(polling.best) > _AS_LONG * lifetime_of(
            chosen.best
        )
        lead = " Polling does about as well." if passes and is_near else f" Polling loses to {name} here."
    return lead + "".join(clauses)


def _fared(name: str, outcome: Outcome | str) -> str:
    if isinstance(outcome, str):
        return f" With {name} there is no design: {outcome}"
    best = outcome.best
    if best["meets"]:
        return f" With {name}, the best design lasts {duration(lifetime_of(best))}."
    share = "" if best["detected_share"] is None else f"detects {best['detected_share']:.1%} in time and "
    return f" With {name} none passes: the nearest {share}lasts {duration(lifetime_of(best))}."
