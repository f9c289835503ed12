"""A quicker loop for a `QuickPolicy` that reads one set a step, where all the sets are alike and independent.

The readings and scores of a set that no change touches do not depend on which set it is. So they are made ahead, a
block at a time with SIMD. The loop over a block is compiled with the policy, so that a step makes no call.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from netsim.detect.quick_form import FAILED, Form
from netsim.engines.compiled.core import BLOCK, POLICY, Cells
from netsim.engines.compiled.jit import called
from netsim.engines.compiled.scan import quadratic
from netsim.engines.compiled.vector import exp, fill_normals, fill_uniforms, log

# Why the loop has ended: it came to `end`; a choice is not one untouched set; or the statistic needs a look.
AT_END, AT_CHOICE, AT_STATISTIC = range(3)


class Block(NamedTuple):
    """Views of the fields of the record that the loop works on."""

    readings: np.ndarray  # sensor i of step t is at i·BLOCK + t
    random: np.ndarray  # likewise
    scores: np.ndarray  # a row for each hypothesis
    mixed: np.ndarray  # the score of their mixture
    spare: np.ndarray
    touched_in: np.ndarray  # per set, the last `run` whose change touched it
    run: np.ndarray  # counted from 1, or −1 before its change
    used: np.ndarray  # of the steps
    end: np.ndarray  # the step at which to stop,
    bar: np.ndarray  # and the statistic
    chosen: np.ndarray  # what `choose` returned last,
    statistic: np.ndarray  # and `observe`


def suits(cells: Cells) -> bool:
    """Whether all the sets have the same hypotheses."""
    return len(cells.first) == 2


def block_type(step: np.dtype, sets: int) -> np.dtype:
    """The fields of `Block`, for steps of this type."""
    size = step["readings"].shape[1]
    hypotheses = step["scores"].shape[1]
    fields: list[Any] = [
        ("readings", float, (size * BLOCK,)),
        ("random", float, (step["random"].shape[0] * BLOCK,)),
        ("scores", float, (hypotheses, BLOCK + 8)),  # rows a power of two apart would evict each other
        ("mixed", float, (BLOCK,)),
        ("spare", float, (BLOCK,)),
        ("touched_in", np.int64, (sets,)),
        *((name, np.int64) for name in ("run", "used", "end")),
        ("bar", float),
        ("chosen", np.int64),
        ("statistic", float),
    ]
    return np.dtype(fields, align=True)


@called
def refill(block: Block, weights: np.ndarray, counters: np.ndarray) -> None:
    """Draw and score a new block of steps. `weights` has a row for each hypothesis."""
    block.used[0] = 0
    fill_normals(block.readings, counters)
    fill_uniforms(block.random, counters, POLICY)
    highest = block.mixed
    total = block.spare
    for hypothesis in range(len(block.scores)):
        scores = block.scores[hypothesis]
        quadratic(weights[hypothesis], block.readings, len(block.readings) // BLOCK, scores)
        for t in range(BLOCK):
            highest[t] = scores[t] if hypothesis == 0 or scores[t] > highest[t] else highest[t]
    if len(block.scores) == 1:
        return
    total[:] = 0.0
    for scores in block.scores:
        for t in range(BLOCK):
            total[t] += exp(scores[t] - highest[t])
    for t in range(BLOCK):
        block.mixed[t] += log(total[t] / len(block.scores))


def loop_for(form: Form, step: np.dtype, block: np.dtype) -> Any:
    """A C function of the addresses of a state, a step and a block. It returns why it ended, or `FAILED`."""
    return _compiled_loop(*form.methods, form.state.dtype, step, block)


@lru_cache(maxsize=64)
def _compiled_loop(choose: Any, observe: Any, *records: np.dtype) -> Any:
    @called
    def steps(state: Any, step: Any, block: Any) -> int:
        # Unsigned, so that an index needs no test for being negative, and one comparison checks both its bounds.
        sets = np.uint64(len(block.touched_in))
        t = np.uint64(block.used)
        end = np.uint64(block.end)
        ending = AT_END
        while t < end and ending == AT_END:
            step.number += 1
            for place in range(len(step.random)):
                step.random[place] = block.random[np.uint64(place * BLOCK) + t]
            block.chosen = choose(state, step)
            cell = np.uint64(step.sets[0])
            if block.chosen != 1 or cell >= sets or block.touched_in[cell] == block.run:
                ending = AT_CHOICE
            else:
                for place in range(step.readings.shape[1]):
                    step.readings[0, place] = block.readings[np.uint64(place * BLOCK) + t]
                for place in range(step.scores.shape[1]):
                    step.scores[0, place] = block.scores[place, t]
                step.score[0] = block.mixed[t]
                step.count = 1
                step.is_empty[0] = 0
                step.suspect = -1
                block.statistic = observe(state, step)
                is_valid_suspect = np.uint64(step.suspect + 1) <= sets
                if not (block.statistic < block.bar and is_valid_suspect):
                    ending = AT_STATISTIC
            t += np.uint64(1)
        block.used = t
        return ending

    def guarded(state: Any, step: Any, block: Any) -> int:
        try:
            return steps(state, step, block)
        except Exception:
            return FAILED

    return numba.cfunc(numba.int64(*map(numba.from_dtype, records)))(guarded)
