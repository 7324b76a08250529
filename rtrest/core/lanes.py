"""SIMD vector types for numba kernels: a vector of LANES floats, and a quad of four doubles.

numba has no vector type, and LLVM does not keep a small array in registers. Arrays must be
contiguous float32, and are indexed as if they were flat.

This rests on numba's internals, and is kept for what it saves. With plain loops in the network's
layers, the decimator and the octave filters, `analyze` takes 1.3 times as long on speech, and 1.9
times as long on claps. The playing engine's kernels are built on it too.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
VECTOR = ir.VectorType(ir.FloatType(), LANES)
QUAD = ir.VectorType(ir.DoubleType(), 4)


class _Vector(types.Type):
    pass


_lanes, _quad = _Vector("lanes"), _Vector("quad")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, QUAD if kind == _quad else VECTOR)


def _overload(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def _typed(_context: Any) -> Any:
        return lambda a, b: a if isinstance(a, _Vector) and a == b else None

    @lower_builtin(operation, _Vector, _Vector)
    def _generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")


@intrinsic
def quad(_typing_context: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        values = QUAD(None)
        for index, value in enumerate(args):
            values = builder.insert_element(values, value, cgutils.int32_t(index))
        return values

    return _quad(*[types.float64] * 4), generate


@intrinsic
def lane(_typing_context: Any, _values: Any, _index: Any) -> Any:
    """Return one of the four values of a quad."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(_quad, types.intp), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [at])


@intrinsic
def load(_typing_context: Any, array: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        return builder.load(builder.bitcast(address, VECTOR.as_pointer()), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_typing_context: Any, array: Any, _at: Any, _values: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(address, VECTOR.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def add_times(_typing_context: Any, _sums: Any, _weights: Any, array: Any, _at: Any) -> Any:
    """Return `sums + weights * array[at]`, where `sums` and `weights` are vectors."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, array, *args[2:]))
        one = builder.insert_element(VECTOR(None), value, cgutils.int32_t(0))
        spread = builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, LANES)(None))
        signature = ir.FunctionType(VECTOR, [VECTOR] * 3)
        fused = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.fmuladd.v{LANES}f32"
        )
        return builder.call(fused, [args[1], spread, args[0]])

    return _lanes(_lanes, _lanes, array, types.intp), generate
