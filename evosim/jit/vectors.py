"""numba's types for `lanes`, and how an operation on them is declared."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from evosim.jit import internals, lanes
from evosim.jit.lanes import WIDTH

# LLVM's types
DOUBLE = ir.DoubleType()
LONG = ir.IntType(64)
INT = ir.IntType(32)
BIT = ir.IntType(1)
NUMBERS = ir.VectorType(DOUBLE, WIDTH)
LONGS = ir.VectorType(LONG, WIDTH)
BITS = ir.VectorType(BIT, WIDTH)
PAIR = ir.LiteralStructType([LONG, LONG])


class Vector(types.Type):
    """A value that is held in registers, as LLVM's type `machine`."""

    def __init__(self, name: str, machine: ir.Type) -> None:
        super().__init__(name)
        self.machine = machine

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        """A number stands for itself in every lane."""
        spreads = self.machine == NUMBERS and isinstance(other, types.Float | types.Integer)
        return internals.SAFE_CONVERSION if spreads else None


class Loop(types.SimpleIteratorType):
    """An iterator whose state is two integers on the stack."""

    machine = PAIR.as_pointer()


Numbers = Vector("Numbers", NUMBERS)
Mask = Vector("Mask", BITS)
Block = Vector("Block", PAIR)  # where it starts, and how many positions are left from there
Blocks = Loop("Blocks", Block)
Positions = Loop("Positions", types.intp)


@register_model(Vector)
@register_model(Loop)
class _AsMachineType(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector | Loop) -> None:
        super().__init__(manager, kind, kind.machine)


def _fits(given: types.Type, wanted: Any) -> bool:
    if wanted is types.Array:  # a contiguous row of floats
        return isinstance(given, wanted) and given.copy(readonly=False) == types.float64[::1]
    if wanted == Numbers and isinstance(given, types.Number):
        return True
    if wanted == types.intp and isinstance(given, types.Integer):
        return True
    return bool(given == wanted)


def define(function: Any, result: types.Type, *wanted: Any) -> Callable[..., Any]:
    """Decorate the code of `function`, for arguments of the `wanted` types.

    `emit(builder, *values)` writes that code. An array comes as a pointer to its data.
    """

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        _declare_types(function, result, wanted)

        @lower_builtin(function, *wanted)
        def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.masks_are_cheap = internals.has_masked_moves(context)
            arguments = []
            for kind, value in zip(signature.args, values, strict=True):
                if isinstance(kind, types.Array):
                    value = internals.array_data(context, builder, kind, value)
                arguments.append(value)
            made = emit(builder, *arguments)
            return internals.none_value(context) if result == types.none else made

        return emit

    return register


def _declare_types(function: Any, result: types.Type, wanted: tuple[Any, ...]) -> None:
    is_ours = function.__module__ == lanes.__name__

    def signature_for(*given: types.Type) -> Any:
        # Python's own operators stay numba's affair, unless a vector is involved.
        if not (is_ours or any(isinstance(kind, Vector) for kind in given)):
            return None
        given = internals.plain_types(given)
        if not all(map(_fits, given, wanted)):
            return None
        pairs = zip(given, wanted, strict=True)
        return result(*(actual if kind is types.Array else kind for actual, kind in pairs))

    # numba reads the number of arguments from the function that types them.
    by_count: dict[int, Any] = {
        1: lambda a: signature_for(a),
        2: lambda a, b: signature_for(a, b),
        3: lambda a, b, c: signature_for(a, b, c),
    }
    type_callable(function)(lambda context: by_count[len(wanted)])
