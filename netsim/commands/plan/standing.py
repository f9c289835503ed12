"""How well a trained design's figures bear out each requirement. A log seldom proves one, so there are degrees."""

from enum import IntEnum

from netsim.commands.plan.assess import Row
from netsim.commands.requirements import Check


class Standing(IntEnum):
    CONTRADICTED = 0
    DOUBTFUL = 1  # the figure misses the requirement, but within its error
    BARELY_MET = 2
    LIKELY = 3  # by one standard error, or with at most half of the false alarms that are allowed
    SHOWN = 4


def standing(check: Check) -> Standing:
    if check["meets"]:
        return Standing.SHOWN
    if check["outcome"] in ("fail", "unknown"):
        return Standing.CONTRADICTED
    if "alarms" in check:
        allowed = check["quiet_for"] / check["required"]
        is_met = check["alarms"] <= allowed
        is_likely = check["alarms"] <= allowed / 2
    else:
        is_met = check["value"] >= check["required"]
        is_likely = check["value"] - check["se"] >= check["required"]
    if is_likely:
        return Standing.LIKELY
    return Standing.BARELY_MET if is_met else Standing.DOUBTFUL


def standings(row: Row) -> list[Standing]:
    """Of all its requirements, the worst first. A design is the sounder for having the greater list."""
    return sorted(map(standing, row["requirements"]))


def worst(row: Row, name: str) -> Standing:
    """Of the requirements with this name. Where there is none, there is nothing left to show."""
    return min((standing(one) for one in row["requirements"] if one["name"] == name), default=Standing.SHOWN)


def is_quiet_enough(row: Row) -> bool:
    """Whether a higher dial could show no more."""
    return not row["quiet"]["alarms"] or worst(row, "false_alarm_every") == Standing.SHOWN
