"""All that evosim takes from numba beyond its public and extension interfaces.

Any release of numba may change these, so this is the file to read when raising its upper bound.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, event, imputils, typeconv

from evosim.jit import Inlined

_CONFIG: Any = numba.config

SAFE_CONVERSION = typeconv.Conversion.safe
lower_constant = imputils.lower_constant
declare_function = cgutils.get_or_insert_function
make_struct = cgutils.make_anonymous_struct
stack_slot = cgutils.alloca_once
stack_slot_holding = cgutils.alloca_once_value

# numba's inliner knows a function to write out by these two attributes of a dispatcher.
_inlined: Any = Inlined
_inlined.targetoptions = {"inline": "always"}
_inlined.py_func = property(lambda self: self.function)


def users_cache_folder() -> str:
    """NUMBA_CACHE_DIR as numba read it, which is empty if it is not set."""
    return _CONFIG.CACHE_DIR


def lean_njit(
    function: Callable[..., Any], cache_folder: str | None, from_python: bool, **options: Any
) -> Any:
    """`numba.njit` without what a kernel does not need, cached in a folder of our choice, or not.

    Unless it is to be called `from_python`, only other compiled functions may call the result.
    """
    options["_nrt"] = False  # with no runtime nothing can allocate, and views count no references
    options["no_cfunc_wrapper"] = True
    options["no_cpython_wrapper"] = not from_python
    decorate = numba.njit(cache=cache_folder is not None, **options)
    usual_folder = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = cache_folder or usual_folder  # read once, as the function is decorated
    try:
        dispatcher = decorate(function)
    finally:
        _CONFIG.CACHE_DIR = usual_folder
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        _ignore_literals(dispatcher)
    return dispatcher


def _ignore_literals(dispatcher: Any) -> None:
    """numba would compile a function again for each constant that it is called with."""
    template_for = dispatcher.get_call_template

    def without_literals(arguments: Any, keywords: Any) -> Any:
        return template_for(plain_types(arguments), keywords)

    dispatcher.get_call_template = without_literals


def plain_types(kinds: Any) -> tuple[Any, ...]:
    """These types, with that of a constant, such as 3, widened to that of any such value."""
    return tuple(numba.types.unliteral(kind) for kind in kinds)


def before_compiling(callback: Callable[[Callable[..., Any]], None]) -> None:
    """Have `callback` told of each function that numba compiles rather than loads."""

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            callback(started.data["dispatcher"].py_func)

        def on_end(self, ended: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())


def lower_next(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate the code for an iterator's `next`, whose items own no memory."""
    return imputils.iternext_impl(imputils.RefType.UNTRACKED)(emit)


def has_masked_moves(context: Any) -> bool:
    """Whether the processor compiled for can load and store a part of a vector."""
    _, _, features = context.codegen().magic_tuple()
    return "+avx" in features


def array_data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """The pointer to an array's first entry."""
    return context.make_array(kind)(context, builder, array).data


def as_float(context: Any, builder: Any, kind: Any, number: Any) -> Any:
    return context.cast(builder, number, kind, numba.types.float64)


def none_value(context: Any) -> Any:
    return context.get_dummy_value()
