"""A number type for compiled code that is ``LANES`` numbers side by side, in SIMD registers.

Code on lanes reads like code on one number. Unlike a loop that the compiler may or may not
vectorise, it keeps its sums in registers and rounds each lane as if the others were not there.
In memory, lanes are the rows of a C-contiguous array with ``LANES`` columns.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
"""Several registers' worth, so that the processor has work while it waits for each result."""

Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("lanes")


def _model(manager: Any, kind: Any) -> Any:
    return models.PrimitiveModel(manager, kind, _VECTOR)


register_model(_LanesType)(_model)


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """``build`` gets its operands as vectors: a plain number goes to every lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widened(value: Any, kind: Any) -> Any:
            if kind == _LANES:
                return value
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        return build(builder, *map(widened, arguments, signature.args))

    return lower


def _operator(function: Any, build: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    type_callable(function)(lambda _: typer)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
        lower_builtin(function, *kinds)(_lowering(build))


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _operator(
            getattr(operator, _prefix + _name),
            getattr(ir.IRBuilder, "f" + _name.removeprefix("true")),
        )


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, operands)

    return build


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


def _load(_: Any, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, row), lower) if _holds_lanes(array) else None


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, row, _LANES), lower) if _holds_lanes(array) else None


def _span(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Its address, and how many numbers its row has from there on."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, first = (
        context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)
    )
    length = cgutils.unpack_tuple(builder, array.shape)[-1]
    start = builder.gep(array.data, [builder.add(builder.mul(row, length), first)])
    return builder.bitcast(start, _VECTOR.as_pointer()), builder.sub(length, first)


def _load_span(_: Any, array: Any, row: Any, first: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left = _span(context, builder, signature, arguments)
        source, padded = cgutils.alloca_once_value(builder, address), _spare(builder)
        with cgutils.if_unlikely(builder, builder.icmp_signed("<", left, left.type(LANES))):
            builder.store(_VECTOR(None), padded)
            cgutils.raw_memcpy(builder, padded, address, left, 8)
            builder.store(padded, source)
        return builder.load(builder.load(source), align=8)

    return (_LANES(array, row, first), lower) if _holds_lanes(array) else None


def _store_span(_: Any, array: Any, row: Any, first: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left = _span(context, builder, signature, arguments)
        is_ragged, padded = builder.icmp_signed("<", left, left.type(LANES)), _spare(builder)
        builder.store(arguments[3], builder.select(is_ragged, padded, address), align=8)
        with cgutils.if_unlikely(builder, is_ragged):
            cgutils.raw_memcpy(builder, address, padded, left, 8)

    return (types.void(array, row, first, _LANES), lower) if _holds_lanes(array) else None


def _spare(builder: Any) -> Any:
    with builder.goto_entry_block():
        return builder.alloca(_VECTOR)


def _everywhere(_: Any, number: Any) -> Any:
    return _LANES(number), _lowering(lambda _, value: value)


def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _LANES(a, b, c), _lowering(_llvm("fmuladd"))


def _root(_: Any, a: Any) -> Any:
    return _LANES(a), _lowering(_llvm("sqrt"))


def _if_above(_: Any, a: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, a: Any, limit: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, limit), then, otherwise)

    return _LANES(a, limit, then, otherwise), _lowering(build)


def _any_above(_: Any, a: Any, limit: Any) -> Any:
    def build(builder: Any, a: Any, limit: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, limit), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, limit), _lowering(build)


load = intrinsic(_load)
"""``array[row]``."""
store = intrinsic(_store)
"""``array[row] = value``."""
load_span = intrinsic(_load_span)
"""``array[row, first : first + LANES]``, with zeros past the end. A vector is its own row 0."""
store_span = intrinsic(_store_span)
"""The reverse, which leaves out the lanes past the end."""
everywhere = intrinsic(_everywhere)
"""One number in every lane."""
fma = intrinsic(_fma)
"""``a * b + c``, in one instruction where the processor has it."""
root = intrinsic(_root)
if_above = intrinsic(_if_above)
"""``then if a > limit else otherwise``, in each lane. NaN is above nothing."""
any_above = intrinsic(_any_above)
"""Whether ``a > limit`` in some lane."""
