"""The order of a comparison's rows, and the sentence that sums it up."""

import math

from netsim.commands.compare.rows import Row
from netsim.engines.answers import mislocated_share
from netsim.phrases import counted, duration, figure, lifetime, with_error
from netsim.results.plan_tables import found_share
from netsim.scenario.self_watching import CANNOT_SEE

LEAST_LOCATED = 0.5  # below it, a delay is mostly the time to a false alarm
_TIE = 2.0  # standard errors of the difference


def ranked(rows: list[Row]) -> list[Row]:
    """Return the rows best first, each with its `rank`.

    Rows that tie share a rank. One that fails to detect, or is outside the budget, has none.
    """
    rows = sorted(rows, key=_demerits)
    leader: Row | None = None  # the quickest row of the latest rank
    for place, row in enumerate(rows, 1):
        if not (row["within_budget"] and _detects(row)):
            row["rank"] = None
        elif leader and _tied(leader, row):
            row["rank"] = leader["rank"]
        else:
            row["rank"] = place
            leader = row
    return rows


def _demerits(row: Row) -> tuple[float, ...]:
    """Return what counts against a row, the gravest first. A searched family must beat a named one to lead it."""
    return (
        not row["within_budget"],
        not _detects(row),
        row["delay"] is None,
        row["blind"] or 0,
        (row["delay_when_seen"] or math.inf) * _step_length(row),
        "search" in row,
    )


def _step_length(row: Row) -> float:
    """Return the seconds in the row's step, or 1 with no network. Rows can differ in it, and are ranked in time."""
    return float(row.get("period") or 1.0)


def _delay_in_time(row: Row) -> float:
    return (row["delay"] or 0) * _step_length(row)


def _detects(row: Row) -> bool:
    return row["delay"] is not None and (row["located"] or 0) >= LEAST_LOCATED


def _tied(better: Row, worse: Row) -> bool:
    both = (better, worse)
    numerical = sum(row["numerical_error"] * (row["delay"] or 0) * _step_length(row) for row in both)
    error = math.hypot(*((row["delay_se"] or 0) * _step_length(row) for row in both))
    return _delay_in_time(worse) - _delay_in_time(better) <= _TIE * error + numerical


def leaders(rows: list[Row]) -> list[Row]:
    """Return the rows that tie for first, led by the one to recommend: the smallest budget, then the fewest units.

    Budgets say nothing of rows that differ in their reporting or period, so of those it is the quickest.
    """
    first = [row for row in rows if row["rank"] == 1]
    if len({(row["reporting"], _step_length(row)) for row in first}) == 1:
        first.sort(key=lambda row: (row["budget"], row["unit_count"], "search" in row))
    return first


def recommendation(rows: list[Row], equal_thresholds: bool, equal_lifetime: bool) -> str:
    """Return the verdict on the ranked rows: which to use and how it does, or why none is recommended."""
    allowed = [row for row in rows if row["within_budget"]]
    if not allowed:
        return "Nothing is recommended: every row is outside the budget."
    first = leaders(rows)
    if not first:
        return _why_none(allowed[0])
    best = first[0]
    clauses = [_choice(best, equal_thresholds, equal_lifetime)]
    if len(first) > 1:
        more = f" and {len(first) - 2} more" if len(first) > 2 else ""
        clauses.append(f"it ties with {first[1]['label']}{more}")
    else:
        clauses[0] += _against_the_next(best, allowed[1:])
    if equal_lifetime and best["projected_lifetime"]:
        clauses.append(f"it lasts {lifetime(best['projected_lifetime'], best)}")
    clauses += _reservations(best)
    if blind := [row for row in allowed if row["blind"]]:
        clauses.append(_blindness(blind[0]))
    return "; ".join(clauses) + "."


def _why_none(nearest: Row) -> str:
    """Return the verdict where no row has a rank, from the row that comes nearest to one."""
    label = nearest["label"]
    if nearest["delay"] is not None:
        by_chance = 1 - (nearest["located"] or 0)
        return (
            f"Nothing is recommended, as no row detects the change: {by_chance:.0%} of the alarms of {label} come "
            "from unaffected units. Try a longer ARL or a larger budget."
        )
    if not nearest["blind"]:
        return f"Nothing is recommended: even {label} raised no alarm in {nearest['censored']:,} of its runs."
    if nearest["blind_because"] == CANNOT_SEE:
        mend = CANNOT_SEE
    elif nearest["units"] == "all":
        mend = "keep the changed sensors in reach"
    else:
        mend = "try the family 'all'"
    return (
        f"Nothing is recommended, as every row is blind to some of the change (at best {label}, "
        f"to {nearest['blind']:.0%} of its placements): {mend}."
    )


def _choice(best: Row, equal_thresholds: bool, equal_lifetime: bool) -> str:
    choice = best["label"]
    if equal_lifetime:
        choice += f", with a step every {duration(best['period'])}"
    delay = f"{with_error(best['delay'], best['delay_se'])} steps"
    if seconds := best.get("delay_seconds"):
        delay = f"{duration(seconds)} ({delay})"
    return f"Use {choice}: its mean delay is {delay} at {_false_alarm_rate(best, equal_thresholds)}"


def _false_alarm_rate(row: Row, equal_thresholds: bool) -> str:
    """Return, in words, the false alarms at which the row's delay was measured."""
    if quiet := row.get("quiet"):
        return f"a dial that gave {counted(quiet['alarms'], 'false alarm')} in {quiet['steps']:,} steps"
    if equal_thresholds:
        return "equal thresholds, so unequal false-alarm rates"
    if seconds := row.get("arl_seconds"):
        return f"one false alarm in {duration(seconds)}"
    return f"an ARL of {figure(row['arl'], 3)}"


def _against_the_next(best: Row, others: list[Row]) -> str:
    """Return a clause with the delay of the first of the others that is slower, if any is."""
    for row in others:
        if _delay_in_time(row) > _delay_in_time(best):
            seconds = row.get("delay_seconds")
            delay = duration(seconds) if seconds else figure(row["delay"])
            return f", against {delay} for {row['label']}"
    return ""


def _reservations(best: Row) -> list[str]:
    """Return a clause on the changes that the row misses, and one on its chance alarms, where they apply."""
    clauses = []
    if best.get("found_share") is not None:
        window = f"{best['followed_for']:,} steps"
        clauses.append(
            f"it finds {found_share(best)} of the changes within {window}, and a miss counts as that long"
        )
    if by_chance := mislocated_share(best["located"]):
        clauses.append(f"but {by_chance:.0%} of its alarms come from unaffected units")
    return clauses


def _blindness(row: Row) -> str:
    share = row["blind"] or 0
    what = "the change" if share == 1 else f"{figure(100 * share, 2)}% of the placements"
    why = f", since {CANNOT_SEE}" if row["blind_because"] == CANNOT_SEE else ""
    return f"{row['label']} is blind to {what}{why}"
