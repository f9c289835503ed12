"""A trained detector's incidents and alarms in sentences. Old results lack the keys fetched with `get`."""

import math

from netsim.errors import listing
from netsim.phrases import counted, figure
from netsim.results.cells import Row

_HEADLINED = 3  # incidents
_JUST_PAST = 1.05  # times a limit
# The kinds of the checks, with what a sensor did to raise each. Any other kind is a change that the policy watches.
DEEDS = {
    "offset": "left the level of its peers",
    "decouple": "stopped moving with its peers",
    "jump": "jumped",
    "range": "left its usual range",
    "frozen": "froze at one value",
    "silent": "stopped answering",
}
_REASONS = {
    "offset": "read {reading} where its peers gave {expected}. Averaged over a round of polls, the gap was {past}.",
    "decouple": "read {reading} where its peers' moves gave {expected}. Averaged over four rounds of polls, "
    "the miss was {past}.",
    "jump": "jumped to {reading} from {expected}, a move {past}.",
    "range": "read {reading} where its training mean was {expected}. Averaged over about 12 rows, the gap was {past}.",
    "frozen": "read {reading} unchanged for {rows} rows, {past} rows.",
    "silent": "gave no reading for {rows} rows, {past} rows.",
}


def is_by_policy(alarm: Row) -> bool:
    """Whether the policy raised it. A check's statistic is its excess, and only a decoupling can come from either."""
    kind = alarm.get("kind")
    if kind == "decouple" and alarm.get("statistic") and alarm.get("excess"):
        return not math.isclose(alarm["statistic"], alarm["excess"], rel_tol=1e-4)
    return kind not in DEEDS


def gravity(incident: Row) -> float:
    """Return how many times its limit an incident was at its worst; or if that was not saved, its count of alarms."""
    return float(incident["worst"]["excess"] if "worst" in incident else incident["alarms"])


def when(step: int, time: object) -> str:
    """Word a moment by the log's own time, or by its row if the log has no times."""
    if time is None:
        return f"row {step:,}"
    return time if isinstance(time, str) else f"time {time}"


def who(incident: Row) -> str:
    """Word an incident's sensors, or say that it is of the site if most share it."""
    if incident.get("site"):
        return f"the site ({counted(len(incident['unit']), 'sensor')} past a limit)"
    names = listing(incident["unit"], 6)
    return f"sensor {names}" if names[0].isdigit() and len(incident["unit"]) == 1 else names


def deed(incident: Row) -> str:
    """Word how an incident first showed, to follow `who`."""
    kind = (incident.get("kinds") or [None])[0]
    text = DEEDS.get(kind or "", f"showed a change of {kind}" if kind else "changed")
    is_plural = len(incident["unit"]) > 1 and not incident.get("site")
    return text.replace(" its ", " their ") if is_plural else text


def account(incident: Row) -> str:
    """Word who did what in an incident, when that was noticed, and how long it lasted."""
    noticed = f"noticed at {when(incident['step'], incident['time'])}"
    end = incident.get("end_step", incident["last_step"])
    if end is None:
        noticed += ", and not over"
    elif end > incident["step"]:
        noticed += f", and last past any limit at {when(end, incident.get('end_time'))}"
    return f"{who(incident)} {deed(incident)} ({noticed})"


def headline(summary: Row) -> str:
    """Return sentences on what a replay found, the gravest incident first, and how that stands against any labels."""
    incidents = summary["episodes"]
    rows = counted(summary["steps"], "row")
    if not incidents:
        return f"No incident and no alarm in {rows}.{_against_labels(summary)}"
    text = f"{counted(len(incidents), 'incident')} in {rows}, with {counted(len(summary['alarms']), 'alarm')}"
    gravest = sorted(incidents, key=gravity, reverse=True)[:_HEADLINED]
    if len(incidents) > _HEADLINED:
        text += ". The gravest"
    return f"{text}: {'; '.join(map(account, gravest))}.{_against_labels(summary)}"


def _against_labels(summary: Row) -> str:
    labels = summary.get("labels")
    if not labels:
        return ""
    late = f", {figure(labels['mean_delay'], 3)} rows late on average" if labels["found"] else ""
    events = counted(len(labels["events"]), "labelled event")
    false = counted(labels["false_alarms"], "false alarm")
    return f" It found {labels['found']} of {events}{late}, with {false}."


def _figures(alarm: Row) -> dict[str, str]:
    """Word the reading and the expected value, with the digits that show two of the gap between them."""
    reading = alarm["reading"]
    expected = alarm["expected"]
    digits = 4
    if reading and expected and reading != expected:
        size = max(abs(reading), abs(expected))
        gap = abs(reading - expected)
        digits = min(max(math.floor(math.log10(size)) - math.floor(math.log10(gap)) + 2, digits), 9)
    return {"reading": figure(reading, digits), "expected": figure(expected, digits)}


def times(excess: float) -> str:
    """Word a multiple of a limit: "1.7 times", or "just past" where those digits would make it 1."""
    return "just past" if excess < _JUST_PAST else f"{figure(excess, 2)} times"


def reason(alarm: Row) -> str:
    """Return sentences on why an alarm was raised, in the log's own units. It also takes an incident's `worst`."""
    first, *others = alarm["unit"]
    name = f"Sensor {first}" if str(first)[0].isdigit() else first
    if alarm.get("excess") is None:
        return f"{name} {deed({'unit': [first], 'kinds': [alarm.get('kind')]})}."
    excess = alarm["excess"]
    figures = _figures(alarm)
    if is_by_policy(alarm):
        threshold = f" of {figure(alarm['statistic'] / excess, 3)}" if "statistic" in alarm else ""
        evidence = f"evidence of a change ({alarm['kind']}) {times(excess)} its threshold{threshold}"
        if others:
            return (
                f"{name} and {listing(others, 6)} were read together. How they strayed together, each from what its "
                f"own past gave, added up to {evidence}."
            )
        return (
            f"{name} read {figures['reading']} where its own past gave {figures['expected']}. Such errors added up "
            f"to {evidence}."
        )
    past = f"{times(excess)} its limit of {figure(alarm['limit'], 3)}"
    text = _REASONS[alarm["kind"]].format(**figures, past=past, rows=figure(round(excess * alarm["limit"])))
    rivals = f" The readings cannot tell it from {listing(others, 6)}." if others else ""
    earlier = (
        f" That reading came {counted(alarm['age'], 'row')} before the alarm." if alarm.get("age") else ""
    )
    return f"{name} {text}{earlier}{rivals}"
