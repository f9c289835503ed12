"""Whether TSCH polls meet every channel, where links were measured to differ by channel."""

import math
from dataclasses import replace

import numpy as np

from netsim.network.mac.cells import ROUNDING, SLOT
from netsim.network.plan import Plan

_STEPS_TRIED = 256  # in which a cell's turn should come on every channel


def _channels_met(plan: Plan) -> int:
    """On how many channels a cell has its first turn in the steps that read one unit."""
    turns = np.arange(_STEPS_TRIED)  # an alarm may go in any
    if plan.reporting.sends_readings:
        frames = plan.round_steps * plan.period / SLOT / plan.slotframe
        turns = np.ceil(turns * frames - ROUNDING).astype(np.int64)
    return len(np.unique(turns * plan.slotframe % len(plan.hopping)))


def is_pinned(plan: Plan) -> bool:
    """Whether each poll keeps to some of the channels."""
    return plan.by_channel is not None and _channels_met(plan) < len(plan.hopping)


def unpinned_period(plan: Plan) -> float | None:
    """The period, or a slightly longer one if that makes every poll hop: of whole slotframes, if those will do."""
    if not is_pinned(plan):
        return plan.period
    if math.gcd(plan.slotframe, len(plan.hopping)) > 1:
        return None
    frames = math.floor(plan.period / SLOT / plan.slotframe + ROUNDING)
    whole = ((frames + more) * plan.slotframe for more in (1, 2))
    for slots in (*whole, *range(frames * plan.slotframe + 1, (frames + 2) * plan.slotframe)):
        if slots * SLOT > plan.period and not is_pinned(replace(plan, period=slots * SLOT)):
            return slots * SLOT
    return None


def pinning_notes(plan: Plan) -> list[str]:
    """A warning with its mend, if the slotframe or the period pins the polls."""
    if not is_pinned(plan):
        return []
    length, channels = plan.slotframe, len(plan.hopping)
    if (factor := math.gcd(length, channels)) > 1:
        return [
            f"With a slotframe of {length}, each cell hops over only {channels // factor} of the {channels} channels. "
            f"Use a length that shares no factor with {channels}."
        ]
    met = _channels_met(plan)
    mend = f"period = {longer:.10g}" if (longer := unpinned_period(plan)) else "another slotframe"
    return [
        f"A period of {plan.period:g} s is {plan.period / SLOT / length:.4g} slotframes, which keeps each poll on "
        f"{'one channel' if met == 1 else f'{met} channels'} of the {channels}. A sensor whose link is bad there is "
        f"seldom heard, or never, though it counts as observable. Use {mend}."
    ]
