"""How well a trained design's figures bear out each requirement. A log seldom proves one, so there are degrees."""

from enum import IntEnum

from netsim.commands.plan.rows import Row
from netsim.commands.rows import Check


class Standing(IntEnum):
    """How well the figures bear out one requirement, from worst to best."""

    CONTRADICTED = 0
    NEAR_MISS = 1  # the figure misses the requirement, but within its error
    BARELY_MET = 2
    LIKELY = 3  # by one standard error, or with at most half of the false alarms that are allowed
    SHOWN = 4


def standing(check: Check) -> Standing:
    """Return how well a check bears out its requirement."""
    if check["meets"]:
        return Standing.SHOWN
    if check["outcome"] in ("fail", "unknown"):
        return Standing.CONTRADICTED
    if "alarms" in check:
        allowed = check["quiet_for"] / check["required"]
        is_met = check["alarms"] <= allowed
        is_likely = check["alarms"] <= allowed / 2
    else:
        value = check["value"] or 0
        is_met = value >= check["required"]
        is_likely = value - (check["se"] or 0) >= check["required"]
    if is_likely:
        return Standing.LIKELY
    return Standing.BARELY_MET if is_met else Standing.NEAR_MISS


def standings(row: Row) -> list[Standing]:
    """Return the standings of a design's requirements, the worst first. The greater list is the sounder design's."""
    return sorted(map(standing, row["requirements"]))


def worst(row: Row, name: str) -> Standing:
    """Return the worst standing of the requirements with this name, or SHOWN if there is none to show."""
    return min((standing(one) for one in row["requirements"] if one["name"] == name), default=Standing.SHOWN)


def is_quiet_enough(row: Row) -> bool:
    """Whether a higher dial could show no more."""
    return not row["quiet"]["alarms"] or worst(row, "false_alarm_every") == Standing.SHOWN
