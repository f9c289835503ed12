"""Hands named tuples to compiled code by address, and with them the routines that it may call.

Left to itself, Numba passes a tuple as one argument for each number in it, and for each array's address, shape and
strides. A model comes to some 800 of them, and to optimise their copies away takes longer than all else in compiling.
So `packed` writes a tuple's fields into a row of 64-bit words, and compiled code gets the address of that. It reads
`cells.size` as usual, but it cannot index or unpack such a tuple.

| A field | Its words |
|---|---|
| A number or a flag | Its value |
| An array | Its address, then its shape |
| A named tuple | The words of its fields |
| A `link` | The routine's address, then that of each tuple that is bound to it |
"""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    as_numba_type,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from netsim.compiling import address_of

_WORD_BYTES = 8
_WORD = ir.IntType(8 * _WORD_BYTES)
_ADDRESS = _WORD.as_pointer()


@dataclass(frozen=True)
class _Link:
    routine: Any
    bound: tuple[Any, ...]
    needed: bool


def link(routine: Callable[..., Any], *bound: Any, needed: bool = True) -> Any:
    """Like `functools.partial`, for a field of a tuple that will be packed. Compiled code calls it by its address.

    `routine` is a `jit.routine`, and `bound` are named tuples. Its other parameters and its result must be annotated
    as numbers, or tuples of numbers. The caller is compiled for those types alone, and so serves any routine that has
    them. A routine that is not `needed` is not compiled, and to call it raises an error.
    """
    return _Link(routine, bound, needed)


def packed(*tuples: Any) -> list[Any]:
    """The named tuples as arguments for a kernel.

    An array that is not contiguous is copied, so any that the kernel writes in must be contiguous.
    """
    packer = _Packer()
    return [packer.pack(values) for values in tuples]


class _TupleType(types.Type):
    """Numba's type for the address of a packed tuple."""

    def __init__(self, instance_class: Any, members: tuple[Any, ...]) -> None:
        self.instance_class = instance_class
        self.places: dict[str, tuple[int, Any]] = {}  # per field, its first word and its type
        self.words = 0
        for name, member in zip(instance_class._fields, members):
            self.places[name] = self.words, member
            self.words += _words_in(member)
        # Numba tells types apart by name, and spells that out in the name of each function that takes one.
        digest = hashlib.sha256(f"{instance_class.__module__}{self.places}".encode()).hexdigest()
        super().__init__(f"{instance_class.__name__}_{digest[:12]}")


class _LinkType(types.Callable):
    """Numba's type for the address of a packed link."""

    def __init__(self, bound: int, signature: Any) -> None:
        self.words = 1 + bound
        self.signature = signature  # without the bound tuples
        super().__init__(f"link({bound}, {signature})")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws or len(args) != len(self.signature.args):
            return None
        return self.signature.replace(recvr=self)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [self.signature], False

    def get_impl_key(self, sig: Any) -> Any:
        return _LinkType


def _words_in(member: Any) -> int:
    if isinstance(member, types.Array):
        return 1 + member.ndim
    if isinstance(member, _TupleType | _LinkType):
        return member.words
    return 1


_tuple_type: Callable[..., _TupleType] = cache(_TupleType)


@cache
def _array_type(dtype: np.dtype, dimensions: int) -> Any:
    return types.Array(from_dtype(dtype), dimensions, "C")


def _annotated_type(annotation: Any) -> Any:
    """Numba's type for a number, or for a tuple or named tuple of numbers."""
    if annotation is None:
        return types.none
    if hasattr(annotation, "_fields"):
        members = [as_numba_type(member) for member in annotation.__annotations__.values()]
        return types.BaseTuple.from_types(members, annotation)
    if get_origin(annotation) is tuple:  # Numba 0.60 does not know `tuple[int, float]`
        return types.BaseTuple.from_types([as_numba_type(member) for member in get_args(annotation)])
    return as_numba_type(annotation)


@cache
def _link_type(routine: Any, bound: int) -> _LinkType:
    declared = inspect.signature(routine.py_func)
    free = list(declared.parameters.values())[bound:]
    result = _annotated_type(declared.return_annotation)
    return _LinkType(bound, result(*(_annotated_type(parameter.annotation) for parameter in free)))


class _Encoded(NamedTuple):
    numba_type: Any
    words: list[int]


@dataclass(frozen=True)
class _Packed:
    _numba_type_: _TupleType  # under the name that Numba looks for
    address: int
    arrays: list[np.ndarray]  # all that the words point to, which must outlive the call


class _Packer:
    """Packs the arguments of one call. They share many tuples, and it encodes each of them once."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []
        self._tuples: dict[int, _Encoded] = {}  # by the tuple's id

    def pack(self, values: Any) -> _Packed:
        numba_type, words = self._encode_tuple(values)
        return _Packed(numba_type, self._keep(np.array(words, np.int64)), self._arrays)

    def _keep(self, array: np.ndarray) -> int:
        self._arrays.append(array)
        return array.ctypes.data

    def _encode(self, value: Any) -> _Encoded:
        if isinstance(value, np.ndarray):
            address = self._keep(np.ascontiguousarray(value))
            return _Encoded(_array_type(value.dtype, value.ndim), [address, *value.shape])
        if isinstance(value, bool | np.bool_):
            return _Encoded(types.boolean, [int(value)])
        if isinstance(value, int | np.integer):
            return _Encoded(types.int64, [int(value)])
        if isinstance(value, float):
            return _Encoded(types.float64, [int(np.float64(value).view(np.int64))])
        if isinstance(value, _Link):
            return self._encode_link(value)
        return self._encode_tuple(value)

    def _encode_tuple(self, values: Any) -> _Encoded:
        if id(values) not in self._tuples:
            fields = [self._encode(value) for value in values]
            numba_type = _tuple_type(type(values), tuple(field.numba_type for field in fields))
            self._tuples[id(values)] = _Encoded(
                numba_type, [word for field in fields for word in field.words]
            )
        return self._tuples[id(values)]

    def _encode_link(self, value: _Link) -> _Encoded:
        numba_type = _link_type(value.routine, len(value.bound))
        if not value.needed:
            return _Encoded(numba_type, [0] * numba_type.words)
        bound = [self.pack(values) for values in value.bound]
        free = numba_type.signature
        whole = free.return_type(*(one._numba_type_ for one in bound), *free.args)
        return _Encoded(numba_type, [address_of(value.routine, whole), *(one.address for one in bound)])


@register_model(_TupleType)
@register_model(_LinkType)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ADDRESS)

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Tell LLVM that the words may be read at any time, and that no store to an array changes them.

        It then loads them once before the step loop, and not at every step.
        """
        value.attributes.add("noalias")
        set.add(value.attributes, "readonly")  # LLVM knows this one, but llvmlite's own `add` does not
        value.attributes.dereferenceable = _WORD_BYTES * self.fe_type.words
        value.attributes.align = _WORD_BYTES
        return value


@unbox(_TupleType)
def _unbox(numba_type: Any, argument: Any, unboxing: Any) -> Any:
    """Emit the code that takes the address from a `_Packed`."""
    number = unboxing.pyapi.object_getattr_string(argument, "address")
    address = unboxing.pyapi.long_as_voidptr(number)
    unboxing.pyapi.decref(number)
    return NativeValue(unboxing.builder.bitcast(address, _ADDRESS))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _TupleType

    def generic_resolve(self, numba_type: _TupleType, name: str) -> Any:  # type: ignore[override]
        return numba_type.places[name][1] if name in numba_type.places else None


def _load(builder: Any, words: Any, place: int, kind: Any = _WORD) -> Any:
    """Emit the load of one word, as a value of the LLVM type `kind`."""
    pointer = builder.gep(words, [_WORD(place)], inbounds=True)
    return builder.load(builder.bitcast(pointer, kind.as_pointer()))


def _load_array(context: Any, builder: Any, numba_type: Any, words: Any, place: int) -> Any:
    """Emit the code that makes Numba's structure of a contiguous array from its address and shape."""
    model = context.data_model_manager[numba_type]
    element = context.get_data_type(numba_type.dtype)
    item_size = _WORD(context.get_abi_sizeof(element))
    array = cgutils.get_null_value(model.get_value_type())

    def put(value: Any, field: str, *index: int) -> Any:
        return builder.insert_value(array, value, [model.get_field_position(field), *index])

    array = put(_load(builder, words, place, element.as_pointer()), "data")
    array = put(item_size, "itemsize")
    items = _WORD(1)
    for axis in reversed(range(numba_type.ndim)):
        length = _load(builder, words, place + 1 + axis)
        array = put(length, "shape", axis)
        array = put(builder.mul(items, item_size), "strides", axis)
        items = builder.mul(items, length)
    return put(items, "nitems")


@lower_getattr_generic(_TupleType)
def _load_field(context: Any, builder: Any, numba_type: _TupleType, words: Any, name: str) -> Any:
    """Emit the code that reads one field of a packed tuple."""
    place, member = numba_type.places[name]
    if isinstance(member, types.Array):
        return _load_array(context, builder, member, words, place)
    if isinstance(member, _TupleType | _LinkType):
        return builder.gep(words, [_WORD(place)], inbounds=True)
    if member == types.boolean:
        return builder.icmp_unsigned("!=", _load(builder, words, place), _WORD(0))
    return _load(builder, words, place, context.get_value_type(member))


@lower_builtin(_LinkType, _LinkType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a call of a link's routine, by Numba's own convention."""
    link_type, *free_types = signature.args
    words, *free = arguments
    bound = [_load(builder, words, place, _ADDRESS) for place in range(1, link_type.words)]
    all_types = [link_type] * len(bound) + free_types  # to LLVM all addresses are alike
    convention = context.call_conv
    function_type = convention.get_function_type(signature.return_type, all_types)
    function = _load(builder, words, 0, function_type.as_pointer())
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, function)):
        convention.return_user_exc(builder, RuntimeError, ("A kernel called a routine that was not needed.",))
    status, result = convention.call_function(
        builder, function, signature.return_type, all_types, bound + free
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result
