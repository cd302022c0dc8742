"""The machine code of `lanes`. LLVM splits a vector to fit any processor."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, typeof_impl

from evosim.jit import internals, lanes
from evosim.jit.lanes import ROOT_HALF, WIDTH
from evosim.jit.vectors import (
    BIT,
    BITS,
    INT,
    LONG,
    LONGS,
    NUMBERS,
    PAIR,
    Block,
    Blocks,
    Loop,
    Mask,
    Numbers,
    Positions,
    Vector,
    define,
)

FRACTION = 52  # bits
START, LEFT = range(2)  # the two integers of a block, or of a loop's state


def _spread(builder: Any, value: Any) -> Any:
    """The same value in every lane."""
    kind = ir.VectorType(value.type, WIDTH)
    first = builder.insert_element(kind(None), value, INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT, WIDTH)([0] * WIDTH))


def _call(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in values])
    return builder.call(internals.declare_function(builder.module, kind, name), values)


@lower_cast(types.Number, Numbers)
def _from_number(context: Any, builder: Any, given: types.Type, _: types.Type, value: Any) -> Any:
    return _spread(builder, internals.as_float(context, builder, given, value))


@typeof_impl.register(lanes.Everywhere)
def _type_of_constant(value: float, context: Any) -> types.Type:
    return Numbers


@internals.lower_constant(Vector)
def _constant(context: Any, builder: Any, kind: types.Type, value: float) -> Any:
    return NUMBERS([float(value)] * WIDTH)


def _same_as(instruction: str, *leading: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, instruction)(*leading, *values)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        define(_function, Numbers, Numbers, Numbers)(_same_as(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _compare = _same_as("fcmp_unordered" if _name == "ne" else "fcmp_ordered", _sign)
    define(getattr(operator, _name), Mask, Numbers, Numbers)(_compare)
for _name in ("and_", "or_", "xor"):
    define(getattr(operator, _name), Mask, Mask, Mask)(_same_as(_name))
define(operator.invert, Mask, Mask)(lambda builder, a: builder.xor(a, BITS([1] * WIDTH)))
define(operator.neg, Numbers, Numbers)(_same_as("fneg"))
define(abs, Numbers, Numbers)(lambda builder, a: _call(builder, "llvm.fabs.v8f64", NUMBERS, a))
define(lanes.where, Numbers, Mask, Numbers, Numbers)(_same_as("select"))


@define(lanes.add_product, Numbers, Numbers, Numbers, Numbers)
def _add_product(builder: Any, start: Any, a: Any, b: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v8f64", NUMBERS, a, b, start)


@define(lanes.lesser, Numbers, Numbers, Numbers)
def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


@define(lanes.greater, Numbers, Numbers, Numbers)
def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _folded(builder: Any, values: Any, join: Callable[..., Any]) -> Any:
    """Join the lower half of a vector with the upper, until one number is left."""
    while values.type.count > 1:
        half = values.type.count // 2
        picks = ir.VectorType(INT, half)
        lower = builder.shuffle_vector(values, values, picks(list(range(half))))
        upper = builder.shuffle_vector(values, values, picks(list(range(half, 2 * half))))
        values = join(builder, lower, upper)
    return builder.extract_element(values, INT(0))


define(lanes.summed, types.float64, Numbers)(lambda b, a: _folded(b, a, _same_as("fadd")))
define(lanes.greatest, types.float64, Numbers)(lambda b, a: _folded(b, a, _greater))


@define(lanes.binary_exponent, Numbers, Numbers)
def _binary_exponent(builder: Any, values: Any) -> Any:
    above = builder.sub(builder.bitcast(values, LONGS), LONGS([ROOT_HALF] * WIDTH))
    return builder.sitofp(builder.ashr(above, LONGS([FRACTION] * WIDTH)), NUMBERS)


@define(lanes.two_to_the, Numbers, Numbers)
def _two_to_the(builder: Any, whole: Any) -> Any:
    # Adding 2^52 leaves a whole number in the lowest bits.
    biased = builder.fadd(whole, NUMBERS([2.0**FRACTION + np.finfo(float).maxexp - 1] * WIDTH))
    bits = builder.shl(builder.bitcast(biased, LONGS), LONGS([FRACTION] * WIDTH))
    return builder.bitcast(bits, NUMBERS)


def _inside(builder: Any, block: Any) -> Any:
    """The mask of the lanes that lie before the end."""
    left = _spread(builder, builder.extract_value(block, LEFT))
    return builder.icmp_signed("<", LONGS(list(range(WIDTH))), left)


def _as_bits(builder: Any, block: Any, chosen: Any) -> Any:
    chosen = builder.bitcast(builder.and_(chosen, _inside(builder, block)), ir.IntType(WIDTH))
    return builder.zext(chosen, LONG)


def _access(builder: Any, data: Any, block: Any, move: Callable[[Any, Any], Any]) -> None:
    """Without masked instructions, as on ARM, a whole block is worth a branch of its own."""
    at = builder.gep(data, [builder.extract_value(block, START)], inbounds=True)
    at = builder.bitcast(at, NUMBERS.as_pointer())
    if builder.masks_are_cheap:
        move(at, _inside(builder, block))
        return
    is_whole = builder.icmp_signed(">=", builder.extract_value(block, LEFT), LONG(WIDTH))
    with builder.if_else(is_whole) as (whole, partial):
        with whole:
            move(at, BITS([1] * WIDTH))
        with partial:
            move(at, _inside(builder, block))


@define(operator.getitem, Numbers, types.Array, Block)
def _load(builder: Any, data: Any, block: Any) -> Any:
    read = internals.stack_slot(builder, NUMBERS)
    name = "llvm.masked.load.v8f64.p0"

    def move(at: Any, mask: Any) -> None:
        builder.store(_call(builder, name, NUMBERS, at, INT(8), mask, NUMBERS(None)), read)

    _access(builder, data, block, move)
    return builder.load(read)


@define(operator.setitem, types.none, types.Array, Block, Numbers)
def _store(builder: Any, data: Any, block: Any, values: Any) -> None:
    def move(at: Any, mask: Any) -> None:
        _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), values, at, INT(8), mask)

    _access(builder, data, block, move)


@define(lanes.prefetch, types.none, types.Array, types.intp)
def _prefetch(builder: Any, data: Any, position: Any) -> None:
    reading = INT(0)
    keeping = INT(3)
    is_data = INT(1)
    at = builder.gep(data, [position])
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), at, reading, keeping, is_data)


@define(lanes.within, Numbers, Block, Numbers)
def _within(builder: Any, block: Any, values: Any) -> Any:
    return builder.select(_inside(builder, block), values, NUMBERS(None))


@define(lanes.anywhere, types.boolean, Block, Mask)
def _anywhere(builder: Any, block: Any, chosen: Any) -> Any:
    return builder.icmp_unsigned("!=", _as_bits(builder, block, chosen), LONG(0))


def _pair(builder: Any, first: Any, second: Any) -> Any:
    return internals.make_struct(builder, [first, second], PAIR)


@define(lanes.lanes, Blocks, types.intp)
def _blocks(builder: Any, size: Any) -> Any:
    return internals.stack_slot_holding(builder, _pair(builder, LONG(0), size))


@define(lanes.whole, Block, types.intp)
def _whole(builder: Any, start: Any) -> Any:
    return _pair(builder, start, LONG(WIDTH))


@define(lanes.positions, Positions, Block, Mask)
def _positions(builder: Any, block: Any, chosen: Any) -> Any:
    start = builder.extract_value(block, START)
    bits = _as_bits(builder, block, chosen)
    return internals.stack_slot_holding(builder, _pair(builder, start, bits))


lower_builtin("getiter", Loop)(lambda context, builder, signature, values: values[0])


@lower_builtin("iternext", Loop)
@internals.lower_next
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state = builder.load(values[0])
    start = builder.extract_value(state, START)
    left = builder.extract_value(state, LEFT)
    result.set_valid(builder.icmp_signed(">", left, LONG(0)))
    if signature.args[0] == Blocks:
        result.yield_(state)
        start = builder.add(start, LONG(WIDTH))
        left = builder.sub(left, LONG(WIDTH))
    else:  # `left` has a bit for each position
        result.yield_(builder.add(start, builder.cttz(left, BIT(0))))
        left = builder.and_(left, builder.sub(left, LONG(1)))
    builder.store(_pair(builder, start, left), values[0])
