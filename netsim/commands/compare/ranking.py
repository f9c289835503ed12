"""The order of a comparison's rows, and the sentence that sums it up."""

import math
from typing import Any

from netsim.engines.answers import mislocated_share
from netsim.phrases import counted, duration, figure, lifetime, with_error
from netsim.results.plan_tables import found_share
from netsim.scenario.self_watching import CANNOT_SEE

Row = dict[str, Any]
LEAST_LOCATED = 0.5  # below it, a delay is mostly the time to a false alarm
_TIE = 2.0  # standard errors of the difference


def ranked(rows: list[Row]) -> list[Row]:
    """Best first. Rows that tie share a rank; one that fails to detect, or is outside the budget, has none."""

    def order(row: Row) -> tuple[Any, ...]:
        flaws = not row["within_budget"], not _detects(row), row["delay"] is None, row["blind"]
        return *flaws, (row["delay_when_seen"] or math.inf) * _step(row), "search" in row

    rows = sorted(rows, key=order)
    leader = None
    for place, row in enumerate(rows, 1):
        row["rank"] = None
        if row["within_budget"] and _detects(row):
            row["rank"] = leader["rank"] if leader and _tied(leader, row) else place
            leader = row if row["rank"] == place else leader
    return rows


def _step(row: Row) -> float:
    """Its length. Rows can differ in it, and are ranked in time."""
    return float(row.get("period") or 1.0)


def _detects(row: Row) -> bool:
    return row["delay"] is not None and row["located"] >= LEAST_LOCATED


def _tied(better: Row, worse: Row) -> bool:
    numerical = sum(row["numerical_error"] * row["delay"] * _step(row) for row in (better, worse))
    error = math.hypot(*(row["delay_se"] * _step(row) for row in (better, worse)))
    return bool(worse["delay"] * _step(worse) - better["delay"] * _step(better) <= _TIE * error + numerical)


def _rate(row: Row, equal_thresholds: bool) -> str:
    """The false alarms at which its delay was measured."""
    if row.get("quiet"):
        return f"a dial that gave {counted(row['quiet']['alarms'], 'false alarm')} in {row['quiet']['steps']:,} steps"
    if equal_thresholds:
        return "equal thresholds, so unequal false-alarm rates"
    if row.get("arl_seconds"):
        return f"one false alarm in {duration(row['arl_seconds'])}"
    return f"an ARL of {figure(row['arl'], 3)}"


def leaders(rows: list[Row]) -> list[Row]:
    """The rows that tie for first, led by the one to recommend: the smallest budget and then the fewest units.

    Budgets say nothing of rows that differ in their reporting or period, so of those it is the quickest.
    """
    first = [row for row in rows if row["rank"] == 1]
    if len({(row["reporting"], _step(row)) for row in first}) == 1:
        first.sort(key=lambda row: (row["budget"], row["unit_count"], "search" in row))
    return first


def recommendation(rows: list[Row], equal_thresholds: bool, equal_lifetime: bool) -> str:
    """The verdict on the ranked rows."""
    allowed = [row for row in rows if row["within_budget"]]
    first = leaders(rows)
    if not allowed:
        return "Nothing is recommended: every row is outside the budget."
    if not first:
        least = allowed[0]
        if least["delay"] is not None:
            chance = (
                f"{1 - least['located']:.0%} of the alarms of {least['label']} come from unaffected units"
            )
            return (
                f"Nothing is recommended, as no row detects the change: {chance}. Try a longer ARL or a "
                "larger budget."
            )
        if not least["blind"]:
            return (
                f"Nothing is recommended: even {least['label']} raised no alarm in {least['censored']:,} "
                "of its runs."
            )
        mend = "keep the changed sensors in reach" if least["units"] == "all" else "try the family 'all'"
        if least["blind_because"] == CANNOT_SEE:
            mend = CANNOT_SEE
        return (
            f"Nothing is recommended, as every row is blind to some of the change (at best {least['label']}, "
            f"to {least['blind']:.0%} of its placements): {mend}."
        )
    best = first[0]
    delay = f"{with_error(best['delay'], best['delay_se'])} steps"
    if best.get("delay_seconds"):
        delay = f"{duration(best['delay_seconds'])} ({delay})"
    choice = best["label"]
    if equal_lifetime:
        choice += f", with a step every {duration(best['period'])}"
    clauses = [f"Use {choice}: its mean delay is {delay} at {_rate(best, equal_thresholds)}"]
    slower = (row for row in allowed[1:] if (row["delay"] or 0) * _step(row) > best["delay"] * _step(best))
    if len(first) > 1:
        more = f" and {len(first) - 2} more" if len(first) > 2 else ""
        clauses.append(f"it ties with {first[1]['label']}{more}")
    elif second := next(slower, None):
        other = duration(second["delay_seconds"]) if second.get("delay_seconds") else figure(second["delay"])
        clauses[0] += f", against {other} for {second['label']}"
    if equal_lifetime and best["projected_lifetime"]:
        clauses.append(f"it lasts {lifetime(best['projected_lifetime'], best)}")
    if best.get("found_share") is not None:
        window = f"{best['followed_for']:,} steps"
        clauses.append(
            f"it finds {found_share(best)} of the changes within {window}, and a miss counts as that long"
        )
    if chance_share := mislocated_share(best["located"]):
        clauses.append(f"but {chance_share:.0%} of its alarms come from unaffected units")
    if blind := next((row for row in allowed if row["blind"]), None):
        share = (
            "the change" if blind["blind"] == 1 else f"{figure(100 * blind['blind'], 2)}% of the placements"
        )
        why = f", since {CANNOT_SEE}" if blind["blind_because"] == CANNOT_SEE else ""
        clauses.append(f"{blind['label']} is blind to {share}{why}")
    return "; ".join(clauses) + "."
