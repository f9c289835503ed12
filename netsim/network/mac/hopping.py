"""Whether TSCH polls meet every channel, where links were measured to differ by channel."""

import math
from dataclasses import replace

import numpy as np

from netsim.network.mac.cells import ROUNDING, SLOT
from netsim.network.radio_config import RadioConfig

_STEPS_TRIED = 256  # in which a cell's turn should come on every channel


def _channels_met(config: RadioConfig) -> int:
    """Return on how many channels a cell has its first turn in the steps that read one unit."""
    turns = np.arange(_STEPS_TRIED)  # an alarm may go in any
    if config.reporting.sends_readings:
        frames = config.round_steps * config.period / SLOT / config.slotframe
        turns = np.ceil(turns * frames - ROUNDING).astype(np.int64)
    return len(np.unique(turns * config.slotframe % len(config.hopping)))


def is_pinned(config: RadioConfig) -> bool:
    """Return whether each poll keeps to some of the channels."""
    return config.by_channel is not None and _channels_met(config) < len(config.hopping)


def unpinned_period(config: RadioConfig) -> float | None:
    """Return a period, in seconds, under which every poll hops over all the channels, or None if none is near.

    It is the network's own if that will do. Otherwise it is slightly longer, and of whole slotframes where
    possible.
    """
    if not is_pinned(config):
        return config.period
    if math.gcd(config.slotframe, len(config.hopping)) > 1:
        return None
    frames = math.floor(config.period / SLOT / config.slotframe + ROUNDING)
    whole = ((frames + more) * config.slotframe for more in (1, 2))
    for slots in (*whole, *range(frames * config.slotframe + 1, (frames + 2) * config.slotframe)):
        if slots * SLOT > config.period and not is_pinned(replace(config, period=slots * SLOT)):
            return slots * SLOT
    return None


def pinning_notes(config: RadioConfig) -> list[str]:
    """Return a warning with its mend, if the slotframe or the period pins the polls."""
    if not is_pinned(config):
        return []
    length = config.slotframe
    channels = len(config.hopping)
    if (factor := math.gcd(length, channels)) > 1:
        return [
            f"With a slotframe of {length}, each cell hops over only {channels // factor} of the {channels} channels. "
            f"Use a length that shares no factor with {channels}."
        ]
    met = _channels_met(config)
    kept_on = "one channel" if met == 1 else f"{met} channels"
    longer = unpinned_period(config)
    mend = f"period = {longer:.10g}" if longer else "another slotframe"
    return [
        f"A period of {config.period:g} s is {config.period / SLOT / length:.4g} slotframes, which keeps each poll on "
        f"{kept_on} of the {channels}. A sensor whose link is bad there is "
        f"seldom heard, or never, though it counts as observable. Use {mend}."
    ]
