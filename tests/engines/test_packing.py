"""Compiled code reads a packed tuple as Python does, and compiles only the routines that are needed."""

import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from numba import njit
from support import ROOT

from netsim.engines.compiled.packing import link, packed


class Inner(NamedTuple):
    cube: np.ndarray
    sign: int


class Outer(NamedTuple):
    flag: bool
    inner: Inner
    share: float
    found: np.ndarray
    scaled: Callable[[float], float]


@njit
def scaled(inner: Inner, x: float) -> float:
    return inner.sign * x


@njit
def read(outer):
    cube = outer.inner.cube
    outer.found[0] = cube[1, 2, 3]
    outer.found[1] = cube[-1][1][-2]
    outer.found[2] = cube.size
    outer.found[3] = outer.scaled(outer.share) if outer.flag else 0.0


def found_in(cube, flag, needed):
    inner = Inner(cube, -3)
    outer = Outer(flag, inner, 0.25, np.zeros(4), link(scaled, inner, needed=needed))
    read(*packed(outer))
    return outer.found.tolist()


def test_fields_are_read_as_in_python_and_a_routine_is_compiled_only_if_needed():
    cube = np.arange(24, dtype=np.int32).reshape(2, 3, 4)
    assert found_in(cube, flag=False, needed=False) == [23, 18, 24, 0]
    with pytest.raises(RuntimeError, match="not needed"):
        found_in(cube, flag=True, needed=False)
    assert not scaled.signatures
    assert found_in(np.asfortranarray(cube), flag=True, needed=True) == [23, 18, 24, -0.75]
    assert len(read.signatures) == 1


def test_an_exact_answer_does_not_load_numba():
    script = "import sys, netsim; netsim.analyze('consecutive-pairs'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
