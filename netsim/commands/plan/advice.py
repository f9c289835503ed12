"""What a plan says: what to set, or why nothing passes."""

import math

from netsim.commands.plan.axes import UNITS
from netsim.commands.plan.rows import Attainable, Row
from netsim.commands.plan.space import Space
from netsim.commands.plan.standing import Standing, standing
from netsim.commands.requirements import not_shown
from netsim.commands.rows import Check
from netsim.errors import listing
from netsim.phrases import counted, figure, lifetime, share_with_error, stated_share
from netsim.results.plan_tables import NOT_SHOWN, TOO_CLOSE, amount
from netsim.results.site import shelf_life_notes
from netsim.scenario.draws import has_shadowing
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import BEST, RequireSection
from netsim.values import printed

DEADLINES_PER_ARL = 20  # below which chance alarms would pass for detections


def _time(value: float | None, row: Row) -> str:
    """Word a time that is in seconds if the design has a period, and otherwise in steps."""
    return amount(value, "seconds" if row["period"] else "steps")


def _design(row: Row) -> str:
    """Word a design's settings, with its threshold unless it is trained."""
    settings = {key: printed(value) for key, value in row["settings"].items()}
    if settings.get(UNITS) == BEST:  # a new search could find another list, which the threshold would not fit
        settings[UNITS] = "the searched list in scenario.toml"
    keys = [f"{key.rpartition('.')[2]} = {value}" for key, value in settings.items()]
    if "quiet" not in row:
        keys.append(f"threshold = {figure(row['threshold'])}")
    return f"{', '.join(keys[:-1])} and {keys[-1]}"


def _detection(check: Check, require: RequireSection) -> str:
    what = f"fault {check['fault']} ({check['kind']})" if "fault" in check else "the changes"
    share = f"{check['value']:.1%}"
    if "found_unplanted" in check:
        share = share_with_error(check["value"] or 0.0, check["se"] or 0.0)
    text = f"detects {share} of {what} within {amount(check['within'], check['within_unit'])}"
    if require.everywhere:
        text += " at its worst placement"
    if check.get("found_unplanted") is not None:
        text += f" ({check['found_unplanted']:.1%} with nothing planted)"
    return text


def _figures(row: Row, require: RequireSection) -> str:
    """Word what a design detects, how often it alarms falsely and how long it lasts, to follow "it"."""
    parts = [_detection(one, require) for one in row["requirements"] if one["name"] == "detect_within"]
    if quiet := row.get("quiet"):
        watched = _time(quiet["steps"] * (row["period"] or 1), row)
        parts.append(f"raises {counted(quiet['alarms'], 'false alarm')} in {watched}")
    else:
        parts.append(
            f"raises a false alarm every {_time(row['false_alarm_seconds'] or row['arl'], row)} on average"
        )
    if row["lifetime_seconds"]:
        parts.append(f"lasts {lifetime(row['lifetime_seconds'], row)}")
    return "; ".join(parts)


def _blind_spots(row: Row) -> str:
    by_reason: dict[str | None, list[str]] = {}
    for one in row["coverage"]:
        if one["blind"]:
            by_reason.setdefault(one["reason"], []).append("+".join(map(str, one["placement"])))
    spots = "; ".join(f"{listing(dict.fromkeys(names), 6)} ({reason})" for reason, names in by_reason.items())
    return f" It is blind to a change on {spots}." if spots else ""


def recommendation(row: Row, require: RequireSection) -> str:
    """Return the verdict on a design that meets the requirements: what to set, and what it then does."""
    return f"Set {_design(row)}. That design {_figures(row, require)}.{_blind_spots(row)}"


def trained_lead(best: Row, binds: list[str], had_met: bool) -> str:
    """Return the first sentences of a trained design's verdict: what to set, or why not.

    `binds` names the requirements that it fails, and `had_met` is whether its figures met them all in the search.
    """
    near_misses = {one["name"]: None for one in best["requirements"] if standing(one) == Standing.NEAR_MISS}
    if not (binds or near_misses):
        return f"Set {_design(best)}."
    how = f"fails on {' and '.join(binds)}"
    if not binds:
        how = f"misses {' and '.join(near_misses)}, though by no more than chance could"
    if had_met:
        return (
            f"No design is confirmed. The one with {_design(best)} met the requirements in the search, but on "
            f"fresh readings it {how}."
        )
    return f"No design that was tried meets the requirements. The nearest, with {_design(best)}, {how}."


def trained_figures(best: Row, binds: list[str], require: RequireSection, space: Space) -> str:
    """Return sentences on how a trained design did when it was confirmed, and what of that is not shown."""
    where = "That design"
    if split := space.split:
        where = f"On rows {split.confirm_from + 1:,} to {split.until:,}, which neither training nor search saw, it"
    text = f" {where} {_figures(best, require)}.{_blind_spots(best)}{not_shown(best['requirements'])}"
    if any(one["outcome"] == NOT_SHOWN and "bound" in one for one in best["requirements"]):
        text += " The false-alarm rate that the dial is set for is an extrapolation from the training rows."
    later = _delay_at_confidence(best)
    if "detect_within" in binds and later:
        text += f" It detects {stated_share(require.confidence)} within {_time(later, best)}."
    return text


def limits(
    detecting: Row | None, lasting: Row | None, arl: float | None, require: RequireSection
) -> Attainable:
    """Return the best of each requirement while the others hold.

    `detecting` is the longest-lived design that detects in time, `lasting` the one that detects most and lasts
    long enough, and `arl` a time between false alarms at which that one would pass.
    """
    found: Attainable = {}
    if require.false_alarm_every:
        found["false_alarm_every"] = arl
    if require.detect_within:
        found["detected_share"] = lasting["detected_share"] if lasting else None
        found["detect_within"] = _delay_at_confidence(lasting) if lasting else None
    if require.lifetime:
        found["lifetime"] = detecting["lifetime_seconds"] if detecting else None
    return found


def _delay_at_confidence(row: Row) -> float | None:
    return row["delay_at_confidence_seconds"] or row["delay_at_confidence"]


def binding(detecting: Row | None, lasting: Row | None, require: RequireSection) -> list[str]:
    """Name the requirements that no design meets, or else the two that pull against each other."""
    alone = [name for name, met in (("detect_within", detecting), ("lifetime", lasting)) if not met]
    return alone or [name for name in ("detect_within", "lifetime") if getattr(require, name)]


def refusal(best: Row, binds: list[str], reach: Attainable, require: RequireSection) -> str:
    """Return the verdict where no design passes: what binds, what is within `reach`, and the nearest design."""
    text = [
        f"No design that was tried meets the requirements. What binds is {' together with '.join(binds)}."
    ]
    if longest := reach.get("lifetime"):
        text.append(f"With the others met, the longest life found is {lifetime(longest, best)}.")
    if reach.get("detected_share") is not None:
        later = ""
        if reach["detect_within"]:
            later = f", and {stated_share(require.confidence)} within {_time(reach['detect_within'], best)}"
        text.append(
            f"With the others met, the best found detects {reach['detected_share']:.1%} in time{later}."
        )
    if reach.get("false_alarm_every"):
        text.append(
            f"The others can be met with a false alarm every {_time(reach['false_alarm_every'], best)}."
        )
    elif "false_alarm_every" in reach:
        text.append("More frequent false alarms would not be enough, short of alarming by chance.")
    text.append(f"The nearest design has {_design(best)}. It {_figures(best, require)}.{_blind_spots(best)}")
    if any(one["name"] == "detect_within" and one["outcome"] == TOO_CLOSE for one in best["requirements"]):
        text.append(
            f"Its runs are too few to tell that share from require.confidence, {stated_share(require.confidence)}."
        )
    return " ".join(text)


def caveats(row: Row, require: RequireSection) -> list[str]:
    """Return warnings of a lifetime that ignores self-discharge, and of detections that may be chance alarms."""
    notes = shelf_life_notes([row], "lifetime_seconds")
    between = row["false_alarm_seconds"] or row["arl"] or math.inf
    is_measured = any("found_unplanted" in one for one in row["requirements"])
    if between < DEADLINES_PER_ARL * (require.detect_within or 0) and not is_measured:
        notes.append(
            "False alarms are so frequent that some of the alarms within detect_within come by chance."
        )
    return notes


def site_caveats(asked: Scenario) -> list[str]:
    """Return warnings of what the plan took the site to be: one draw of its links, or a part of its log."""
    spec = asked.spec
    notes = []
    if has_shadowing(spec):
        notes.append(
            f"This design rests on one draw of the links' shadowing (site_seed = {spec.seed_of_site}), and the real "
            "site's will differ. Measure its links, or sweep site_seed on this design to see how much that matters."
        )
    if spec.log and spec.log.watch_from:
        # A plan's own scenario.toml has this key, which is seldom wanted of a new plan.
        notes.append(
            f"log.watch_from keeps this plan to the rows after {spec.log.watch_from:,}. To repeat an earlier plan, "
            "give the asked.toml in its folder."
        )
    return notes
