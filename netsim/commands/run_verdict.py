"""What `run` says of its first alarm. Each function takes the keys of the run's summary."""

from collections.abc import Mapping
from typing import Any

from netsim.errors import listing
from netsim.phrases import counted, duration, figure
from netsim.results.site import network_sentence
from netsim.values import typed
from netsim.world.changes.kinds import KINDS

Summary = Mapping[str, Any]


def verdict(values: Summary, restart: bool, period: float | None) -> str:
    """Return the verdict of a run. With `restart` it went on after its first alarm."""
    if values["censored"]:
        return _no_alarm(values)
    text = _first_alarm(values, period) + _diagnosis(values["finding"])
    if restart:
        text += _all_alarms(values, period)
    if values["ended"]:
        text += f" {_stopped(values)}"
    if "network" in values:
        text += network_sentence(values["network"])
    return text


def caveats(values: Summary) -> list[str]:
    """Return warnings of a run that stopped early, and of a first alarm that came by chance."""
    warnings = [_stopped(values)] if values["ended"] else []
    if not (values["censored"] or values["false_alarm"] or values["located"]):
        warnings.append("The alarm came from an unaffected unit, so its delay is not that of a detection.")
    return warnings


def _stopped(values: Summary) -> str:
    return f"The run stopped after {counted(values['steps'], 'step')}, because {values['ended']}."


def _no_alarm(values: Summary) -> str:
    if values["ended"]:
        text = f"No alarm. {_stopped(values)}"
    else:
        text = f"No alarm in {counted(values['steps'], 'step')}: the run is censored at its horizon."
    if values["change_time"] is not None and values["steps"] <= values["change_time"]:
        text += " The change had not yet come."
    return text


def _first_alarm(values: Summary, period: float | None) -> str:
    unit = values["alarm_unit"]
    step = values["alarm_time"]
    change_time = values["change_time"]
    where = f"on {'sensors' if len(unit) > 1 else 'sensor'} {listing(unit)} at step {step:,}"
    if values["false_alarm"]:
        if change_time is None:
            return f"False alarm {where}: nothing changes in this scenario."
        if step > change_time:
            return f"Alarm {where}: the change had ended by then, so it was missed."
        return f"False alarm {where}: the change comes only after step {change_time:,}."
    late = _span(step - change_time, period)
    if values["located"]:
        return f"True alarm {where}: {late} after the change."
    return f"Alarm {where}: {late} after the change, but by chance, for it did not affect that unit."


def _all_alarms(values: Summary, period: float | None) -> str:
    text = f" In all, {counted(values['alarm_count'], 'alarm')} in {counted(values['steps'], 'step')}"
    if values["change_time"] is None:
        return f"{text}."
    when = "outside the change" if values["change_lasts"] else "before the change"
    text += f", {values['false_alarms']:,} of them {when}."
    delay = values["delay"]
    if delay is not None and delay != values["alarm_time"] - values["change_time"]:
        text += f" The first one that counts as a detection came {_span(delay, period)} late."
    return text


def _span(steps: int, period: float | None) -> str:
    if period and steps > 0:
        return f"{counted(steps, 'step')} ({duration(steps * period)})"
    return counted(steps, "step")


def _diagnosis(finding: Summary) -> str:
    """Return a sentence on what the alarm's readings look like. Only a trained detector's has the key `reading`."""
    if finding.get("reading") is not None:
        read = f"it read {figure(finding['reading'])} where {figure(finding['expected'])} was expected"
        return f" Its kind is {finding['kind']}: {read}."
    if "reading" in finding:
        return f" Its kind is {finding['kind']}."
    if finding["kind"] is None:
        return ""
    kind = KINDS[finding["kind"]]
    faulty = finding["faulty"]
    when = "from about step {onset:,} ({onset_earliest:,} to {onset_latest:,})".format_map(finding)
    if kind.key:  # the scenario key of its size, which only a decoupling lacks
        size = figure(finding["size"], 3) if kind.gaussian else typed(finding["size"])
        where = "" if faulty is None else f" on sensor {faulty}"
        return f" It looks like a change of {kind.name}{where} ({kind.key} = {size}) {when}."
    if faulty is None:
        return f" It looks like a decoupling {when}; the readings cannot tell of which sensor."
    return f" It looks like sensor {faulty} decoupling {when}."
