"""A vector type for numba whose lanes are neighbouring grid points.

Every operation acts lane by lane, so a point's bits never depend on its neighbours. An array of
vectors has the shape (count, lanes). A plain number given as an operand fills all lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from letkf.kernels.jit import allocating


def _vector_bytes() -> int:
    name = numba.config.CPU_NAME
    if name:
        return 64 if any(wide in name for wide in ("avx512", "lake-server", "rapids")) else 32
    return 64 if binding.get_host_cpu_features().get("avx512f") else 32


VECTOR_BYTES = _vector_bytes()
_LANE = ir.IntType(32)


class Vector(types.Type):
    """One register of reals."""

    def __init__(self, real: Any) -> None:
        self.real = real
        self.lanes = 8 * VECTOR_BYTES // real.bitwidth
        super().__init__(f"Vector({real} x {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.real).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.real)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    return builder.shuffle_vector(first, empty, zeros)


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = None) -> Any:
    vector = next(operand for operand in operands if isinstance(operand, Vector))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, vector) for pair in pairs))

    return (result or vector)(*operands), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind] * len(values))
        full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        # "convergent" keeps LLVM from unrolling loops of unknown length, which are short here.
        return builder.call(function, values, attrs=("convergent",))

    return emit


def _define_operator(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    @overload(operation, jit_options={"no_cpython_wrapper": True, "no_cfunc_wrapper": True})
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)
        return None


for _name in ("add", "sub", "mul"):
    _define_operator(getattr(operator, _name), f"f{_name}")
    _define_operator(getattr(operator, f"i{_name}"), f"f{_name}")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return _lanewise(_llvm("fmuladd"), a, b, c)


@intrinsic
def fms(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """c − a·b."""
    return _lanewise(
        lambda builder, x, y, z: _llvm("fmuladd")(builder, builder.fneg(x), y, z), a, b, c
    )


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    """The square root."""
    return _lanewise(_llvm("sqrt"), a)


@intrinsic
def rint(typing: Any, a: Any) -> Any:
    """The nearest whole number."""
    return _lanewise(_llvm("rint"), a)


@intrinsic
def copysign(typing: Any, a: Any, b: Any) -> Any:
    """The size of a with the sign of b."""
    return _lanewise(_llvm("copysign"), a, b)


@intrinsic
def where_le(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes in which a ≤ b, else (also for NaN) `otherwise`."""

    def emit(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", x, y), yes, no)

    return _lanewise(emit, a, b, then, otherwise)


@intrinsic
def any_le(typing: Any, a: Any, b: Any) -> Any:
    """Whether a ≤ b in some lane."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", x, y), ir.IntType(x.type.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _lanewise(emit, a, b, result=types.boolean)


@intrinsic
def lane_of(typing: Any, vector: Any, lane: Any) -> Any:
    """One lane of a vector."""
    return vector.real(vector, types.intp), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def fill(typing: Any, like: Any, number: Any) -> Any:
    """A vector of `number`, of the precision of the array `like`."""
    vector = Vector(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], signature.args[1], vector)

    return vector(like, number), generate


def _address(context: Any, builder: Any, array: Any, values: Any, of: Any) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    typed = builder.bitcast(data, context.get_value_type(of).as_pointer())
    return builder.gep(typed, [values[1]], inbounds=True)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of a contiguous array."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values, vector), align=4)

    return vector(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set vector number `index` of a contiguous array."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _spread(context, builder, values[2], signature.args[2], vector)
        builder.store(lanes, _address(context, builder, array, values, vector), align=4)

    return types.void(array, types.intp, value), generate


@intrinsic
def load_at(typing: Any, array: Any, index: Any) -> Any:
    """The vector that begins at element number `index` of a contiguous array."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = _address(context, builder, array, values, array.dtype)
        lanes = builder.bitcast(element, context.get_value_type(vector).as_pointer())
        return builder.load(lanes, align=4)

    return vector(array, types.intp), generate


def _in_precision(context: Any, builder: Any, lanes: Any, given: Any, wanted: Any) -> Any:
    kind = ir.VectorType(context.get_value_type(wanted), lanes.type.count)
    return (builder.fptrunc if wanted.bitwidth < given.bitwidth else builder.fpext)(lanes, kind)


@intrinsic
def store_at(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store a vector's lanes from element number `index` on, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _in_precision(context, builder, values[2], vector.real, array.dtype)
        element = _address(context, builder, array, values, array.dtype)
        builder.store(lanes, builder.bitcast(element, lanes.type.as_pointer()), align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def scaled_as(typing: Any, like: Any, array: Any, index: Any, factor: Any) -> Any:
    """The elements from number `index` on, times a factor, as a vector of `like`'s precision."""
    vector = Vector(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), vector.lanes)
        element = _address(context, builder, array, values[1:], array.dtype)
        lanes = builder.load(builder.bitcast(element, stored.as_pointer()), align=4)
        one = builder.insert_element(ir.Constant(stored, ir.Undefined), values[3], _LANE(0))
        every = ir.Constant(ir.VectorType(_LANE, vector.lanes), None)
        lanes = builder.fmul(lanes, builder.shuffle_vector(one, one, every))
        return _in_precision(context, builder, lanes, array.dtype, like.dtype)

    return vector(like, array, types.intp, array.dtype), generate


@intrinsic
def transpose(typing: Any, array: Any, index: Any) -> Any:
    """Transpose in place the square that begins at vector number `index` of a contiguous array."""
    vector = Vector(array.dtype)
    n, half = vector.lanes, vector.lanes // 2
    low, high = (
        ir.Constant(ir.VectorType(_LANE, n), [first + k // 2 + k % 2 * n for k in range(n)])
        for first in (0, half)
    )

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, array, values, vector)
        places = [builder.gep(start, [_LANE(k)]) for k in range(n)]
        rows = [builder.load(place, align=4) for place in places]
        for _ in range(n.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in (low, high)]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)

    return types.void(array, types.intp), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Have element number `index` brought into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(3), number(1)])

    return types.void(array, types.intp), generate


@intrinsic
def peek(typing: Any, array: Any, index: Any) -> Any:
    """Element number `index` of a contiguous array, with no test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values, array.dtype))

    return array.dtype(array, types.intp), generate


@intrinsic
def poke(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set element number `index` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values, array.dtype))

    return types.void(array, types.intp, array.dtype), generate


@intrinsic
def lane_count(typing: Any, like: Any) -> Any:
    """The number of lanes at the precision of the array `like`, as a constant."""
    lanes = Vector(like.dtype).lanes
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, lanes)


@allocating
def vectors(count: int, like: np.ndarray) -> np.ndarray:
    """Room for `count` vectors, flat and unset, aligned so that none straddles a cache line."""
    lanes = lane_count(like)
    room = np.empty((count + 1) * lanes, like.dtype)
    skip = (-np.int64(room.ctypes.data) % VECTOR_BYTES) // like.itemsize
    return room[skip : skip + count * lanes]
