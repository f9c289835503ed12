"""One step of a network without contention, as `network/mac` makes it in SimPy.

Routes do not change, so a link goes by the node at its far end. A request goes DOWN it and a reply UP.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled import packing
from netsim.engines.compiled.core import CHANNEL, Work
from netsim.engines.compiled.jit import called, inlined, routine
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
_FRAME, _ACK = 0, 3  # where the three columns of each begin in `chances`
_CHANCE, _MEMORY, _LOG_MEMORY = range(3)
_FAILED = -1.0  # in place of the time at which a frame arrives
_MARGIN = 1e-9  # of the period, by which a try must end before the step does


class Radio(NamedTuple):
    """A network's routes and links, the polls under way in a step, and the counts of its traffic."""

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
def _memory_after(radio: Radio, arc: np.uint64, frame: int, steps: int) -> float:
    """The share of a burst's state that is remembered after so many steps. A negative share alternates in sign."""
    size = exp(steps * radio.chances[arc, frame + _LOG_MEMORY])
    if radio.chances[arc, frame + _MEMORY] < 0 and steps & 1:
        return -size
    return size


@inlined
def _arrives(
    radio: Radio, counters: np.ndarray, step: int, link: int, way: int, channel: int, frame: int
) -> bool:
    """Draw whether one try gets through. `frame` is _FRAME or _ACK."""
    arc = np.uint64((2 * link + way) * radio.channels + channel)
    chance = radio.chances[arc, frame + _CHANCE]
    if chance == 1:
        return True
    if radio.burst == 0:
        return uniform(counters, CHANNEL) < chance
    last_use = radio.outages[arc] >> 1
    was_up = radio.outages[arc] & 1
    if last_use == step:
        return was_up == 1
    memory = radio.chances[arc, frame + _MEMORY]
    draw = uniform(counters, CHANNEL)
    # Most draws get through however much of the memory has faded, and so need no exponential.
    is_certain = draw < chance - abs((was_up - chance) * memory)
    if not is_certain:
        if last_use == 0:
            memory = 0.0
        elif step != last_use + 1:
            memory = _memory_after(radio, arc, frame, step - last_use)
    arrived = draw < chance + (was_up - chance) * memory
    radio.outages[arc] = 2 * step + arrived
    return arrived


@inlined
def _count_failure(radio: Radio, tries: int) -> None:
    """Count a frame that did not arrive: as lost if it used all its tries, and otherwise as late."""
    radio.totals[LOST if tries > radio.retries else LATE] += 1


@inlined
def _scheduled_hop(radio: Radio, counters: np.ndarray, step: int, link: int, way: int, clock: float) -> float:
    """Send a frame once both radios are free. Returns the second of the step at which it arrives, or _FAILED."""
    node = np.uint64(link)  # unsigned: no test for a negative index
    parent = np.uint64(radio.tree[node, PARENT])
    duration = radio.request_time if way == DOWN else radio.reply_time
    end = max(clock, radio.timers[node, _FREE], radio.timers[parent, _FREE])
    tries = 0
    arrived = False
    while not arrived and tries <= radio.retries and end + duration < radio.period * (1 - _MARGIN):
        tries += 1
        end += duration
        arrived = _arrives(radio, counters, step, link, way, 0, _FRAME)
    if tries:
        radio.timers[node, _FREE] = end
        radio.timers[parent, _FREE] = end
        radio.usage[node, np.uint64(TRIES + way)] += tries
    if not arrived:
        _count_failure(radio, tries)
        return _FAILED
    radio.usage[node, np.uint64(ARRIVALS + way)] += 1
    return end


@inlined
def _keep_alive(radio: Radio, link: int, now: float) -> None:
    """Count the keep-alives that a link has needed since its last traffic, and note that it has some `now`."""
    silence = now - radio.timers[link, _TRAFFIC]
    radio.timers[link, _TRAFFIC] = now
    if silence >= radio.keep_alive:
        radio.usage[link, KEEP_ALIVES] += silence // radio.keep_alive


@inlined
def _slotted_hop(radio: Radio, counters: np.ndarray, step: int, link: int, way: int, clock: float) -> float:
    """Send a frame in the link's TSCH cell. Returns the slot after that in which it first arrives, or _FAILED."""
    ready = int(max(clock, radio.timers[link, _FREE + way]))
    cell = radio.tree[link, SLOTS + way]
    closes = int(radio.totals[CLOSES])
    slot = closes
    if cell >= 0:
        slot = ready + (cell - ready) % radio.slotframe
    tries = 0
    after = _FAILED
    while slot < closes and tries <= radio.retries:
        tries += 1
        channel = 0
        if radio.channels > 1:
            channel = (slot + radio.tree[link, OFFSETS + way]) % radio.channels
        radio.timers[link, _FREE + way] = slot + 1
        if _arrives(radio, counters, step, link, way, channel, _FRAME):
            radio.usage[link, ARRIVALS + way] += 1
            if after == _FAILED:
                after = slot + 1.0
            else:
                radio.totals[DUPLICATES] += 1
            _keep_alive(radio, link, slot * SLOT)
            way_back = 1 - way
            if radio.retries == 0 or _arrives(radio, counters, step, link, way_back, channel, _ACK):
                break
        slot += radio.slotframe
    radio.usage[link, TRIES + way] += tries
    if after == _FAILED:
        _count_failure(radio, tries)
    return after


@inlined
def _sooner(radio: Radio, place: int, time: float, poll: int) -> bool:
    """Whether the entry at this place of the heap comes before the given one. The earlier poll wins a tie."""
    own = radio.queue[np.uint64(place)]
    # The outcome cannot be predicted, so `|` and `&` spare the branches of `or` and `and`.
    return (own < time) | ((own == time) & (radio.order[np.uint64(place)] < poll))


@inlined
def _sink(radio: Radio, waiting: int, time: float, poll: int) -> None:
    """Put this entry in place of the first of the heap's `waiting`, and let it sink to where it belongs."""
    queue = radio.queue
    order = radio.order
    place = 0
    while 2 * place + 1 < waiting:
        child = 2 * place + 1
        if child + 1 < waiting and _sooner(radio, child + 1, queue[child], order[child]):
            child += 1
        if not _sooner(radio, child, time, poll):
            break
        queue[place] = queue[child]
        order[place] = order[child]
        place = child
    queue[place] = time
    order[place] = poll


@inlined
def _lay_path(radio: Radio, poll: int, node: int, hops: int) -> None:
    """Write the links from the gateway to a polled node in the poll's row of `paths`, and free their radios."""
    for hop in range(hops, 0, -1):
        radio.timers[np.uint64(node), _FREE + DOWN] = 0.0
        radio.timers[np.uint64(node), _FREE + UP] = 0.0
        radio.paths[poll, hop] = node
        node = radio.tree[np.uint64(node), PARENT]
    radio.timers[np.uint64(node), _FREE] = 0.0


@inlined
def _send_off(radio: Radio, work: Work, count: int, start: float) -> tuple[int, int]:
    """Queue those of the `count` polls that need the radio. Returns how many do, and how many are a gateway's own."""
    waiting = 0
    own = 0
    for poll in range(count):
        node = work.chosen[poll]
        hops = radio.tree[node, HOPS]
        if hops < 0:
            work.readings[poll] = math.nan
            radio.totals[UNROUTED] += 1
        elif hops == 0:
            radio.usage[node, READINGS] += 1
            own += 1
        else:
            radio.paths[poll, 0] = 0
            if radio.first_way == UP:  # a pushed reading sets out as if its request had arrived
                radio.paths[poll, 0] = hops
                radio.usage[node, READINGS] += 1
            _lay_path(radio, poll, node, hops)
            radio.queue[waiting] = start
            radio.order[waiting] = poll
            waiting += 1
    return waiting, own


@inlined
def _open_step(radio: Radio) -> float:
    """Move the clock on by a step, and return the time at which that opens, in TSCH slots."""
    totals = radio.totals
    opened = totals[CLOCK] * radio.period / SLOT
    totals[CLOCK] += 1
    last_slot_ends = totals[CLOCK] * radio.period / SLOT
    totals[CLOSES] = math.floor(last_slot_ends + ROUNDING)
    return opened


@inlined
def _hop(radio: Radio, work: Work, step: int, poll: np.uint64, hops: int, made: int, time: float) -> float:
    """Send a poll that has `made` some hops over its next link. Its sensor is `hops` from the gateway.

    Returns the time from which it can go on, or _FAILED.
    """
    way = DOWN if made < hops else UP
    place = min(made + 1, 2 * hops - made)  # out along the path, and back
    link = radio.paths[poll, np.uint64(place)]
    usage = radio.usage[np.uint64(link)]
    tries_before = usage[TRIES + way]
    arrivals_before = usage[ARRIVALS + way]
    if radio.mode == TSCH:
        time = _slotted_hop(radio, work.counters, step, link, way, time)
    else:
        time = _scheduled_hop(radio, work.counters, step, link, way, time)
    is_own_link = place == hops
    if is_own_link:
        usage[OWN_TRIES + way] += usage[TRIES + way] - tries_before
        usage[OWN_ARRIVALS + way] += usage[ARRIVALS + way] - arrivals_before
    return time


@routine
def _carry_frames(radio: Radio, work: Work, step: int, count: int) -> None:
    """Carry each poll hop by hop, in the order of time, and count the traffic."""
    totals = radio.totals
    slotted = radio.mode == TSCH
    opened = _open_step(radio)
    start = math.ceil(opened - ROUNDING) if slotted else 0.0
    waiting, replies = _send_off(radio, work, count, start)
    # The sensors that a request has reached, and the seconds at which the first and the last were.
    reached = replies
    first_reached = 0.0 if replies else math.inf
    last_reached = 0.0
    while waiting:
        poll = np.uint64(radio.order[0])
        node = np.uint64(work.chosen[poll])
        hops = radio.tree[node, HOPS]
        made = radio.paths[poll, 0]
        time = _hop(radio, work, step, poll, hops, made, radio.queue[0])
        made += 1
        radio.paths[poll, 0] = made
        seconds = (time - 1 + FRAME_ENDS - opened) * SLOT if slotted else time
        failed = time < 0
        is_back = made == 2 * hops
        if failed:
            work.readings[poll] = math.nan
        elif made == hops:
            radio.usage[node, READINGS] += 1
            reached += 1
            first_reached = min(first_reached, seconds)
            last_reached = max(last_reached, seconds)
        elif is_back:
            replies += 1
            totals[LATENCY] += seconds
            totals[WORST_LATENCY] = max(totals[WORST_LATENCY], seconds)
        if failed or is_back:  # the heap's last entry takes its place
            waiting -= 1
            time = radio.queue[waiting]
            poll = np.uint64(radio.order[waiting])
        _sink(radio, waiting, time, np.int64(poll))
    totals[REQUESTED] += count
    totals[DELIVERED] += replies
    totals[COMPLETE] += replies == count
    if reached > 1:
        totals[SPREAD] = totals[SPREAD] + last_reached - first_reached
        totals[SPREADS] += 1
        totals[WORST_SPREAD] = max(totals[WORST_SPREAD], last_reached - first_reached)


@inlined
def _route_is_up(radio: Radio, counters: np.ndarray, step: int, node: int) -> bool:
    """Draw whether every link between a node and the gateway is up in this step, each way that is used."""
    hops = radio.tree[node, HOPS]
    for _ in range(hops):
        for way in range(radio.first_way, UP + 1):
            if not _arrives(radio, counters, step, node, way, 0, _FRAME):
                return False
        node = radio.tree[node, PARENT]
    return hops >= 0


@routine
def _carry_by_outages(radio: Radio, work: Work, step: int, count: int) -> None:
    """Lose each poll that meets an outage.

    An outage lasts whole steps. So where no poll can be late, retries and the order of hops change nothing.
    """
    for place in range(count):
        if not _route_is_up(radio, work.counters, step, work.chosen[place]):
            work.readings[place] = math.nan


def carrier(radio: Radio, work: Work) -> Callable[[int, int], None]:
    """A link that takes a step and a count, polls so many chosen sensors, and puts NaN for each reading that is lost.

    The step loop does not call it for a radio that is IDEAL or BY_CHANCE.
    """
    if radio.mode == BY_OUTAGE:
        return packing.link(_carry_by_outages, radio, work)
    return packing.link(_carry_frames, radio, work, needed=radio.mode in (SCHEDULE, TSCH))


@called
def close_run(radio: Radio) -> None:
    """Count the keep-alives that are due, and set the clock back for the next run."""
    if radio.mode == TSCH:
        for link in range(len(radio.tree)):
            _keep_alive(radio, link, radio.totals[CLOCK] * radio.period)
    radio.timers[:] = 0.0
    radio.totals[CLOCK] = 0.0
