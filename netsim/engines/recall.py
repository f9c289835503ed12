"""Answers about a detector, kept so that none is worked out twice. One seed gives one answer, so no figure changes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from netsim.scenario.identity import quiet_key
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

Answer = TypeVar("Answer")
_MOST_KEPT = 256
_kept: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def recalled(
    setup: Setup, pool: Pool, question: Hashable, work: Callable[[], Answer], timed: bool = False
) -> Answer:
    """Return the kept answer to a question about a setup with no change; or do the `work`, and keep its answer.

    `timed` says that the answer rests on more of the network than which replies arrive.
    A plug-in may be edited between two commands, so its answers last only as long as the pool.
    """
    kept = pool.answers if setup.scenario.plugins else _kept
    key = quiet_key(setup, timed), question
    with _lock:
        if key in kept:
            kept.move_to_end(key)
            return kept[key]
    answer = work()
    with _lock:
        kept[key] = answer
        if len(kept) > _MOST_KEPT:
            kept.popitem(last=False)
    return answer
