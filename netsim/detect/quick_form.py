"""The compiled form of a `QuickPolicy`: its state as one record, and its two methods as C functions on that.

The step loop calls those by their addresses, so it is compiled once for all such policies, and a new one takes
a second or two.
"""

import ctypes
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import types
from numba.core.errors import NumbaError

from netsim.detect.policy import Setting
from netsim.detect.quick import QuickPolicy, step_type
from netsim.detect.quick_pitfalls import refuse_pitfalls
from netsim.errors import PolicyError

FAILED = -(2**62)  # what `choose` returns if it raised an error. `observe` then returns this as a float
_NOT_STATE = ("setting", "rng", "statistic", "suspect", "score", "_step_record", "_asked", "_empty_steps")
_MOST_KEPT = 64
_kept: OrderedDict[object, tuple[Any, Any, Any]] = OrderedDict()
_lock = threading.Lock()


class Form(NamedTuple):
    """A `QuickPolicy` as machine code, with the state from which a run starts."""

    state: np.ndarray  # one record, as `start` leaves it
    choose: Any  # each takes the addresses of a state and of a step
    observe: Any
    methods: tuple[Any, Any]  # the two as Numba's functions, for other compiled code to call


def compiled_form(policy: type[QuickPolicy], setting: Setting) -> Form:
    """Compile the policy for this setting, unless that was done for one with arrays of the same shapes."""
    state = _first_state(policy, setting)
    step = step_type(policy, setting)
    key = _identity(policy.choose, ()), _identity(policy.observe, ()), state.dtype, step
    with _lock:
        if key not in _kept:
            _kept[key] = _compile(policy, state.dtype, step)
            if len(_kept) > _MOST_KEPT:
                _kept.popitem(last=False)
        return Form(state, *_kept[key])


def _first_state(policy: type[QuickPolicy], setting: Setting) -> np.ndarray:
    """Return one record with the numbers and arrays that the policy has after `start`."""
    rng = np.random.default_rng(0)
    unused = rng.bit_generator.state
    instance = policy(setting, rng)
    if rng.bit_generator.state != unused:
        raise PolicyError(
            f"{policy.__name__}.start() draws from rng, and all compiled runs would share that draw. Draw in "
            "choose(), from step.random, when step.number is 1."
        )
    inherited = {name: getattr(policy, name) for name in dir(policy) if not name.startswith("__")}
    values = {
        name: np.asarray(value)
        for name, value in sorted((inherited | vars(instance)).items())
        if name not in _NOT_STATE and isinstance(value, int | float | np.number | np.bool_ | np.ndarray)
    }
    values = {name: value for name, value in values.items() if value.dtype.kind in "biuf"}
    for name, value in values.items():
        if value.dtype == bool and value.ndim:
            raise PolicyError(
                f"{policy.__name__}: self.{name} is an array of bool, which cannot be compiled here. Use 0 and 1 in "
                "an array of int."
            )
    fields = [(name, value.dtype, value.shape) for name, value in values.items()]
    state = np.zeros(1, np.dtype([("_alignment", np.int64), *fields], align=True))
    for name, value in values.items():
        state[name][0] = value
    return state


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _globals_of(function: Any) -> dict[str, Any]:
    return {
        name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__
    }


def _is_plain(value: object) -> bool:
    """Return whether it is a function of the user's, and not one of a library that Numba has its own form of."""
    home = getattr(value, "__module__", None) or ""
    return isinstance(value, FunctionType) and home.partition(".")[0] not in ("numpy", "numba", "random")


def _identity(value: Any, callers: tuple[Any, ...]) -> object:
    """Return a key that differs whenever the machine code would. Numba freezes the values that a function refers to."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if not _is_plain(value) or value in callers:
        return repr(value)
    outer = [*_globals_of(value).values(), *(cell.cell_contents for cell in value.__closure__ or ())]
    return value.__code__, repr(value.__defaults__), *(_identity(one, (*callers, value)) for one in outer)


def _jitted(function: Any, made: dict[Any, Any]) -> Any:
    """Return a compiled copy of the function, which calls compiled copies of the plain functions that it names."""
    if function not in made:
        scope = dict(function.__globals__)
        cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
        copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
        made[function] = numba.njit(boundscheck=True, nogil=True)(copy)
        for name, value in _globals_of(function).items():
            if _is_plain(value):
                scope[name] = _jitted(value, made)
        for cell in cells:
            if _is_plain(cell.cell_contents):
                cell.cell_contents = _jitted(cell.cell_contents, made)
    return made[function]


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """Return the method wrapped so that it returns `FAILED` for an error, which cannot pass through a C function."""

    def call(state: Any, step: Any) -> Any:
        try:
            return method(state, step)
        except Exception:
            return FAILED

    return call


def _compile(policy: type[QuickPolicy], state: np.dtype, step: np.dtype) -> tuple[Any, Any, Any]:
    arguments = numba.from_dtype(state), numba.from_dtype(step)
    made: dict[Any, Any] = {}
    functions = []
    contracts = (
        ("choose", types.int64, types.Integer, "how many sets it chose"),
        ("observe", types.float64, types.Number, "the statistic"),
    )
    for name, result, allowed, wanted in contracts:
        method = _jitted(getattr(policy, name), made)
        try:
            method.compile(arguments)
            returned = method.nopython_signatures[0].return_type
            if not isinstance(returned, allowed):
                raise PolicyError(f"{policy.__name__}.{name}() must return {wanted}, by every path.")
            functions.append(numba.cfunc(result(*arguments))(_guarded(method)))
        except KeyError as error:  # which is how Numba finds that a record lacks a field
            cause = (
                f"Neither self nor step has {error} there. Copy the numbers that you need of it in start()."
            )
            raise _not_compiled(policy, name, cause) from None
        except NumbaError as error:
            raise _not_compiled(policy, name, f"Numba says:\n{_shortened(str(error))}") from None
    for method in made.values():
        refuse_pitfalls(policy.__name__, method)
    return functions[0], functions[1], (made[policy.choose], made[policy.observe])


def _not_compiled(policy: type[QuickPolicy], method: str, cause: str) -> PolicyError:
    return PolicyError(
        f"{policy.__name__}.{method}() cannot be compiled. In it, self has only the numbers and NumPy arrays that "
        f"start() made, and a helper is a plain function outside the class. {cause}"
    )


def _shortened(message: str) -> str:
    """Return Numba's message without the layouts of the records, which fill a screen."""
    lines = re.sub(r"Record\(.*", "self or step", message).splitlines()
    return "\n".join(line for line in lines if line.strip() and not line.startswith(("Failed in", "During")))


def on_records(form: Form, instance: QuickPolicy) -> dict[str, Callable[[Any], Any]]:
    """Return `choose` and `observe` by name, as methods that run the compiled form on the step of `instance`.

    They keep a state of their own.
    """
    state = form.state.copy()

    def method(function: Any, result: Any) -> Callable[[Any], Any]:
        call = ctypes.CFUNCTYPE(result, ctypes.c_void_p, ctypes.c_void_p)(function.address)

        def on_step(step: Any) -> Any:
            if (returned := call(state.ctypes.data, instance._step_record.ctypes.data)) == FAILED:
                raise PolicyError(
                    f"{type(instance).__name__} raised an error when compiled, and none as plain Python."
                )
            return returned

        return on_step

    return {"choose": method(form.choose, ctypes.c_int64), "observe": method(form.observe, ctypes.c_double)}
