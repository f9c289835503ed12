"""One step of a network without contention, as `network/mac` makes it in SimPy.

Routes do not change, so a link goes by the node at its far end. A request goes DOWN it and a reply UP.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.core import CHANNEL
from netsim.engines.compiled.jit import inlined, shared
from netsim.engines.compiled.vector import exp, uniform
from netsim.network.mac.cells import ROUNDING, SLOT
from netsim.network.mac.tsch import FRAME_ENDS
from netsim.network.reporting import DOWN, UP
from netsim.network.usage import ARRIVALS, KEEP_ALIVES, OWN_ARRIVALS, OWN_TRIES, READINGS, TRIES

# BY_CHANCE draws each reply's fate, and BY_OUTAGE each link's. Neither keeps time or counts traffic.
IDEAL, BY_CHANCE, BY_OUTAGE, SCHEDULE, TSCH = range(5)
PARENT, HOPS, SLOTS, OFFSETS = 0, 1, 2, 4  # columns of `tree`; the last two have one for each direction
# Places in `totals`. The first are counts, under the names that `Traffic` has for them.
COUNTS = ("requested", "delivered", "lost", "late", "unrouted", "transmissions", "collisions", "duplicates")
REQUESTED, DELIVERED, LOST, LATE, UNROUTED, TRANSMISSIONS, COLLISIONS, DUPLICATES = range(8)
COMPLETE, LATENCY, WORST_LATENCY, SPREAD, SPREADS, WORST_SPREAD, CLOSES, CLOCK = range(8, 16)
# Columns of `timers`: when in this step a radio, or a link's cell each way, is free; and the link's last traffic.
_FREE, _TRAFFIC = 0, 2


class Radio(NamedTuple):
    mode: int
    first_way: int  # UP where there are no requests
    retries: int
    period: float
    request_time: float  # of one try, its acknowledgement included
    reply_time: float
    burst: float  # 0 for none
    slotframe: int
    keep_alive: float  # the seconds between two
    channels: int
    tree: np.ndarray  # per node; HOPS is −1 without a route
    answers: np.ndarray  # per node, the chance of a reply
    # Per link, direction and channel, for a frame and then for an acknowledgement: the chance that it arrives, the
    # share of a burst's state that is remembered after a step, and the log of that share's size.
    chances: np.ndarray
    outages: np.ndarray  # likewise: twice the step of its last use, plus 1 if it was up
    timers: np.ndarray
    paths: np.ndarray  # per poll: the hops made, and then the links from the gateway on
    queue: np.ndarray  # a heap of the times at which the polls can go on
    order: np.ndarray  # and those polls
    usage: np.ndarray  # as in `network/usage.py`
    totals: np.ndarray


@inlined
def _arrives(
    radio: Radio, counters: np.ndarray, step: int, link: int, way: int, channel: int, ack: int
) -> bool:
    arc = np.uint64((2 * link + way) * radio.channels + channel)
    chance = radio.chances[arc, 3 * ack]
    if chance == 1:
        return True
    if radio.burst == 0:
        return uniform(counters, CHANNEL) < chance
    last, up = radio.outages[arc] >> 1, radio.outages[arc] & 1
    if last == step:
        return up == 1
    memory, draw = radio.chances[arc, 3 * ack + 1], uniform(counters, CHANNEL)
    certain = draw < chance - abs((up - chance) * memory)  # however much of the memory has faded
    if not certain and (step != last + 1 or last == 0):
        sign = memory / abs(memory) if memory and (step - last) & 1 else 1.0
        memory = sign * exp((step - last) * radio.chances[arc, 3 * ack + 2]) if last else 0.0
    arrived = draw < chance + (up - chance) * memory
    radio.outages[arc] = 2 * step + arrived
    return arrived


@inlined
def _scheduled_hop(radio: Radio, counters: np.ndarray, step: int, link: int, way: int, clock: float) -> float:
    """The second at which the frame arrives, or −1."""
    node, parent = np.uint64(link), np.uint64(radio.tree[np.uint64(link), PARENT])
    slot = radio.request_time if way == DOWN else radio.reply_time
    end = max(clock, radio.timers[node, _FREE], radio.timers[parent, _FREE])
    tries, arrived = 0, False
    while not arrived and tries <= radio.retries and end + slot < radio.period * (1 - 1e-9):
        tries, end, arrived = tries + 1, end + slot, _arrives(radio, counters, step, link, way, 0, 0)
    if tries:
        radio.timers[node, _FREE] = radio.timers[parent, _FREE] = end
        radio.usage[node, np.uint64(TRIES + way)] += tries
    if not arrived:
        radio.totals[LOST if tries > radio.retries else LATE] += 1
        return -1.0
    radio.usage[node, np.uint64(ARRIVALS + way)] += 1
    return end


@inlined
def _keep_alive(radio: Radio, link: int, now: float) -> None:
    silence, radio.timers[link, _TRAFFIC] = now - radio.timers[link, _TRAFFIC], now
    if silence >= radio.keep_alive:
        radio.usage[link, KEEP_ALIVES] += silence // radio.keep_alive


@inlined
def _slotted_hop(radio: Radio, counters: np.ndarray, step: int, link: int, way: int, clock: float) -> float:
    """The slot after that in which the frame first arrives, or −1."""
    ready, cell = int(max(clock, radio.timers[link, _FREE + way])), radio.tree[link, SLOTS + way]
    closes = int(radio.totals[CLOSES])
    slot, tries, after = ready + (cell - ready) % radio.slotframe if cell >= 0 else closes, 0, -1.0
    while slot < closes and tries <= radio.retries:
        tries += 1
        channel = (slot + radio.tree[link, OFFSETS + way]) % radio.channels if radio.channels > 1 else 0
        radio.timers[link, _FREE + way] = slot + 1
        if _arrives(radio, counters, step, link, way, channel, 0):
            radio.usage[link, ARRIVALS + way] += 1
            radio.totals[DUPLICATES] += after >= 0
            after = after if after >= 0 else slot + 1.0
            _keep_alive(radio, link, slot * SLOT)
            if radio.retries == 0 or _arrives(radio, counters, step, link, 1 - way, channel, 1):
                break
        slot += radio.slotframe
    radio.usage[link, TRIES + way] += tries
    if after < 0:
        radio.totals[LOST if tries > radio.retries else LATE] += 1
    return after


@inlined
def _sooner(radio: Radio, place: int, time: float, poll: int) -> bool:
    """The earlier poll wins a tie."""
    own = radio.queue[np.uint64(place)]
    return (own < time) | ((own == time) & (radio.order[np.uint64(place)] < poll))


@inlined
def _sink(radio: Radio, waiting: int, time: float, poll: int) -> None:
    """Put this entry in place of the first."""
    queue, order, place = radio.queue, radio.order, 0
    while 2 * place + 1 < waiting:
        child = 2 * place + 1
        if child + 1 < waiting and _sooner(radio, child + 1, queue[child], order[child]):
            child += 1
        if not _sooner(radio, child, time, poll):
            break
        queue[place], order[place], place = queue[child], order[child], child
    queue[place], order[place] = time, poll


@inlined
def _send_off(radio: Radio, chosen: np.ndarray, readings: np.ndarray, start: float) -> tuple[int, int]:
    """Queue the polls that need the radio. Returns how many do, and how many are a gateway's own."""
    waiting = own = 0
    for poll in range(len(chosen)):
        node = chosen[poll]
        hops = radio.tree[node, HOPS]
        if hops < 0:
            readings[poll] = math.nan
            radio.totals[UNROUTED] += 1
        elif hops == 0:
            radio.usage[node, READINGS] += 1
            own += 1
        else:
            radio.paths[poll, 0] = 0
            if radio.first_way == UP:
                radio.paths[poll, 0] = hops
                radio.usage[node, READINGS] += 1
            for hop in range(hops, 0, -1):
                radio.timers[np.uint64(node), _FREE] = radio.timers[np.uint64(node), _FREE + 1] = 0.0
                radio.paths[poll, hop], node = node, radio.tree[np.uint64(node), PARENT]
            radio.timers[np.uint64(node), _FREE] = 0.0
            radio.queue[waiting], radio.order[waiting], waiting = start, poll, waiting + 1
    return waiting, own


@inlined
def carry(radio: Radio, counters: np.ndarray, step: int, chosen: np.ndarray, readings: np.ndarray) -> None:
    """Poll the `chosen` sensors, and put NaN for each reading that does not come back in time.

    It is not `shared`: handing over the radio's arrays at every step would cost a fifth of its time.
    """
    totals, slotted = radio.totals, radio.mode == TSCH
    opened = totals[CLOCK] * radio.period / SLOT
    totals[CLOCK] += 1
    totals[CLOSES] = math.floor(
        totals[CLOCK] * radio.period / SLOT + ROUNDING
    )  # the step's last slot, plus 1
    waiting, replies = _send_off(radio, chosen, readings, math.ceil(opened - ROUNDING) if slotted else 0.0)
    called, first_call, last_call = replies, 0.0 if replies else math.inf, 0.0
    while waiting:
        time, poll = radio.queue[0], np.uint64(radio.order[0])
        made, hops = radio.paths[poll, 0], radio.tree[np.uint64(chosen[poll]), HOPS]
        way = DOWN if made < hops else UP
        link = radio.paths[poll, np.uint64(min(made + 1, 2 * hops - made))]
        tries, arrivals = radio.usage[link, TRIES + way], radio.usage[link, ARRIVALS + way]
        if slotted:
            time = _slotted_hop(radio, counters, step, link, way, time)
            seconds = (time - 1 + FRAME_ENDS - opened) * SLOT
        else:
            seconds = time = _scheduled_hop(radio, counters, step, link, way, time)
        if link == chosen[poll]:
            radio.usage[link, OWN_TRIES + way] += radio.usage[link, TRIES + way] - tries
            radio.usage[link, OWN_ARRIVALS + way] += radio.usage[link, ARRIVALS + way] - arrivals
        radio.paths[poll, 0] = made = made + 1
        if time < 0:
            readings[poll] = math.nan
        elif made == hops:
            radio.usage[link, READINGS] += 1
            called, first_call, last_call = called + 1, min(first_call, seconds), max(last_call, seconds)
        elif made == 2 * hops:
            replies += 1
            totals[LATENCY] += seconds
            totals[WORST_LATENCY] = max(totals[WORST_LATENCY], seconds)
        if time < 0 or made == 2 * hops:
            waiting -= 1
            time, poll = radio.queue[waiting], np.uint64(radio.order[waiting])
        _sink(radio, waiting, time, np.int64(poll))
    totals[REQUESTED] += len(chosen)
    totals[DELIVERED] += replies
    totals[COMPLETE] += replies == len(chosen)
    if called > 1:
        totals[SPREAD], totals[SPREADS] = totals[SPREAD] + last_call - first_call, totals[SPREADS] + 1
        totals[WORST_SPREAD] = max(totals[WORST_SPREAD], last_call - first_call)


@shared
def route_is_up(radio: Radio, counters: np.ndarray, step: int, node: int) -> bool:
    """An outage lasts whole steps. So where no poll can be late, retries and the order of hops change nothing."""
    hops = radio.tree[node, HOPS]
    for _ in range(hops):
        for way in range(radio.first_way, UP + 1):
            if not _arrives(radio, counters, step, node, way, 0, 0):
                return False
        node = radio.tree[node, PARENT]
    return hops >= 0


@shared
def close_run(radio: Radio) -> None:
    """Count the keep-alives that are due, and set the clock back for the next run."""
    if radio.mode == TSCH:
        for link in range(len(radio.tree)):
            _keep_alive(radio, link, radio.totals[CLOCK] * radio.period)
    radio.timers[:] = 0.0
    radio.totals[CLOCK] = 0.0
