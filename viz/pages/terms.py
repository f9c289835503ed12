"""What the words of a page mean, for a reader who has not met them."""

import re
from collections.abc import Iterable

_ARL = "the average run length: the mean number of steps between false alarms"
_ERROR = "± is one standard error"
# By a column's heading, a fact's name, or the last word of a scenario key.
_MEANINGS = {
    "step": "one period, in which some of the sensors are read",
    "period": "the time from one step to the next",
    "budget": "how many sensors are read at each step",
    "unit": "a group of sensors that are read together",
    "units": "the groups of sensors that may be read together, or how many there are. `best` is a searched list",
    "policy": "the rule that picks which sensors to read next",
    "pooled": "a policy that keeps evidence on every unit, and reads where there is most",
    "round-robin": "a policy that reads the units in turn, and stays on one while it has evidence against it",
    "detector": "the site's size, the groups of sensors read together (units), the rule that picks among them, and "
    "the sensors read per step (budget)",
    "threshold": "the evidence of a change at which the alarm is raised",
    "ARL": _ARL,
    "arl": _ARL,
    "gamma": "the dial: false alarms are to be at least this many steps apart, on average",
    "hypotheses": "the forms of the change that are watched for in a unit, or how many there are",
    "mixing": "whether the forms of the change that are watched for are averaged at each `step`, or over all the "
    "`evidence`",
    "slotframe": "how many slots of 10 ms the radio's timetable has. A longer one saves energy, and is slower",
    "retries": "how often a lost frame is sent again on one hop",
    "patience": "how many steps with no reply pass before a unit is given up",
    "routing": "how routes are chosen: `etx` for the fewest transmissions, `reliable` for the best chance of a reply",
    "reporting": "whether sensors are polled, push their readings on a rota, or send only their own alarms",
    "gateways": "the mains-powered nodes where all routes end",
    "board": "the radio hardware that the lifetime is for",
    "lifetime": "the time until the first battery runs out",
    "lifetime (projected)": "the time until the first battery runs out, at the rate measured",
    "false_alarm_every": "the mean time between false alarms",
    "detect_within": "the share of the changes that are found by the deadline",
    "margin": "how far the figure is above what is required. To pass it must be so by two standard errors, but for "
    "false alarms where the threshold was calibrated to that very rate",
    "s.e.": "the standard error of the figure",
    "shown": "the least time between false alarms that the count proves, at 95% confidence",
    "with nothing planted": "how much would have counted as found by chance, in the same rows with no fault added",
    "meets": "whether the design meets every requirement. `too close`: within its error. `not shown`: the log is "
    "too short to prove it",
    "in time": "the share of the changes that are found by the deadline",
    "delay at that confidence": "the time within which the required share of the changes is found",
    "false alarms in steps": "how many were counted, and in how many quiet steps",
    "runs": "`confirmed` on thousands of fresh runs, or only `screened` on a few hundred, with a rough threshold",
    "rank": "1 is the quickest. Rows marked = cannot be told apart within their errors",
    "choice": "the units, and the policy and budget (m) where those differ",
    "delay": f"the mean time from a change to its alarm. {_ERROR}",
    "95%": "the delay within which 95% of the changes are found",
    "mean in time": "the mean delay on the clock",
    "95% in time": "the time on the clock within which 95% of the changes are found",
    "worst": "the mean delay where the change is slowest to find",
    "placement": "one of the places where the change can fall",
    "size": "that of the change, as the scenario states it",
    "change on": "the sensors on which the change falls",
    "blind": "the share of the places where a change can never be seen",
    "misidentified": "the share of the alarms that blame a sensor which did not change",
    "÷ bound": "the delay over a lower bound that holds for any policy when false alarms are very rare",
    "mJ/step": "the energy that one step takes, from all batteries together",
    "requirements": "each requirement's outcome, with its margin",
    "engine": "how the figures were found: by `exact` calculation, or by simulation, `compiled` or in `simpy`",
    "censored": "runs that ended with no alarm, so that the delay is only a lower bound",
    "delivered": "the share of the readings asked for that arrived",
    "listening": "the share of the battery spent with the receiver on, waiting",
    "upkeep": "on keeping the network's clocks and routes",
    "polls": "on the node's own requests and replies",
    "relaying": "on passing on those of others",
    "best named family": "the quickest of the built-in ways to group sensors, with its delay",
    "least wait": "the mean wait until any schedule first reads the changed sensors",
    "lower bound": "the least delay after that, when false alarms are very rare",
    "complete steps": "those in which every reading that was asked for arrived",
    "latency": "the time from a step's start until a reply arrives",
    "units still observable": "those of which enough sensors could still be heard at the end",
    "run length": "the steps until a false alarm",
    "location accuracy": "the share of the alarms that name a unit which the change affected",
    "false alarm share": "the share of the runs with an alarm before the change",
    "identified": "the share of the alarms that name the very sensor at fault",
    "I": "the information in one reading of the unit",
    "J₀": "the mean rise of the evidence in a step after the change",
    "J∞": "its mean fall in a step before the change",
    "W": "the variance of one step's evidence",
    "q₊": "the chance that the sum of the scores never rises above 0, before the change",
    "q₋": "the chance that it never falls to 0, after the change",
    "incident": "one fault, however long it lasts. It alarms again only if it grows three times worse, or shows in a "
    "new way",
    "peers": "the other sensors, from which a sensor's reading is predicted",
    "noticed": "the time of its first alarm. The fault may have begun well before",
    "delay (rows)": "from the event's first row to its first alarm",
    "worst, × limit": "the worst of its measures, as a multiple of that one's limit. "
    "Limits are learnt from the training rows",
    "row": "a row of the log, counted from 1 in order of time",
    "asked for": "the rate of false alarms that the limits were set for",
    "held out": "the rate on training rows that a first fit had not seen",
    "watched": "the rate on the rows after the training, real faults included",
    "planted": "how many such faults were added to copies of the log, to see what would be found",
    "blind on": "the sensors on which every try was missed",
    "next hop": "the node to which it sends, on the way to the gateway",
    "hops": "how many transmissions that way takes",
    "mean delay": "from a change on this sensor to the alarm",
    "95% delay": "within which 95% of the changes there are found",
    "found in time": f"the share of the changes there that are found by the deadline. {_ERROR}",
    "target": "whether that share is as high as is required of the site as a whole",
}
_IN_PROSE = ("step", "unit", "budget", "ARL", "placement", "pooled", "round-robin", "peers")


def meanings(names: Iterable[str]) -> dict[str, str]:
    """Return the meanings of those headings, facts or keys that have one. A unit in brackets does not matter."""
    found = {}
    for name in names:
        bare = re.sub(r" \(.*\)$| of fault .*", "", name).rpartition(".")[2]
        term = name if name in _MEANINGS else bare
        if term in _MEANINGS:
            found[term] = _MEANINGS[term]
    return found


def terms_in(text: str) -> list[str]:
    """Return the terms that a sentence uses, of those that are explained in prose."""
    return [term for term in _IN_PROSE if re.search(rf"\b{term}s?\b", text)]
