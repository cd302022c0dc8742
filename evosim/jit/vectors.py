"""numba's types for `lanes`, and how an operation on them is declared."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.typeconv import Conversion
from numba.extending import (
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from evosim.jit import lanes
from evosim.jit.lanes import WIDTH

DOUBLE = ir.DoubleType()
LONG = ir.IntType(64)
INT = ir.IntType(32)
BIT = ir.IntType(1)
NUMBERS, LONGS, BITS = (ir.VectorType(each, WIDTH) for each in (DOUBLE, LONG, BIT))
PAIR = ir.LiteralStructType([LONG, LONG])


class Vector(types.Type):
    def __init__(self, name: str, machine: ir.Type) -> None:
        super().__init__(name)
        self.machine = machine

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        """A number stands for itself in every lane."""
        spreads = self.machine == NUMBERS and isinstance(other, types.Float | types.Integer)
        return Conversion.safe if spreads else None


class Loop(types.SimpleIteratorType):
    machine = PAIR.as_pointer()


Numbers = Vector("Numbers", NUMBERS)
Mask = Vector("Mask", BITS)
Block = Vector("Block", PAIR)  # where it starts, and how many positions are left from there
Blocks = Loop("Blocks", Block)
Positions = Loop("Positions", types.intp)
for _kind in (Vector, Loop):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine))


def _fits(given: types.Type, wanted: Any) -> bool:
    if wanted is types.Array:  # a contiguous row of floats
        return isinstance(given, wanted) and given.copy(readonly=False) == types.float64[::1]
    kinds = {Numbers: types.Number, types.intp: types.Integer}
    return bool(given == wanted or isinstance(given, kinds.get(wanted, ())))


def define(function: Any, result: types.Type, *wanted: Any) -> Callable[..., Any]:
    """`emit(builder, *values)` writes the code. An array comes as a pointer to its data."""
    ours = function.__module__ == lanes.__name__

    def typed(*given: types.Type) -> Any:
        concerned = ours or any(isinstance(each, Vector) for each in given)
        given = tuple(map(types.unliteral, given))
        if not (concerned and all(map(_fits, given, wanted))):
            return None
        return result(*(g if w is types.Array else w for g, w in zip(given, wanted, strict=True)))

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.masks_are_cheap = "+avx" in context.codegen().magic_tuple()[2]
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            made = emit(builder, *values)
            return context.get_dummy_value() if result == types.none else made

        typers: Any = [lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c)]
        type_callable(function)(lambda _: typers[len(wanted) - 1])
        lower_builtin(function, *wanted)(lowered)
        return emit

    return register
