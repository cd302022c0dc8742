"""Only `jit/internals.py` goes beyond the public and extension interfaces of numba and llvmlite."""

import ast

import pytest

from evosim.jit.sources import PACKAGE

PUBLIC = ("numba.types", "numba.typeof", "numba.njit", "numba.extending", "llvmlite.ir")
# Reached without an import: options, and attributes of dispatchers and of the target context.
PRIVATE_WORDS = {
    "_nrt",
    "no_cfunc_wrapper",
    "no_cpython_wrapper",
    "_numba_type_",
    "targetoptions",
    "py_func",
    "get_call_template",
    "unliteral",
    "codegen",
    "make_array",
    "get_dummy_value",
}


def names_in(node):
    """What a node imports or mentions, with dots where it is taken from a module."""
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, names):
            return [f"{module}.{alias.name}" for alias in names]
        case ast.Attribute(ast.Name(owner), name):
            return [name, f"{owner}.{name}"]
        case ast.Attribute(attr=name) | ast.FunctionDef(name) | ast.Name(name):
            return [name]
        case ast.keyword(str(name)) | ast.Constant(str(name)):
            return [name]
    return []


def is_private(name):
    if name.startswith(("numba.", "llvmlite.")):
        is_public = any(f"{name}.".startswith(f"{module}.") for module in PUBLIC)
        return not is_public or "._" in name
    return name in PRIVATE_WORDS


def private_uses(source):
    names = (name for node in ast.walk(ast.parse(source)) for name in names_in(node))
    return set(filter(is_private, names))


def test_one_file_holds_them_all():
    found = {}
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if any(word in source for word in ("numba", "llvmlite", "evosim.jit")):
            found[path.relative_to(PACKAGE).as_posix()] = private_uses(source)
    assert found.pop("jit/internals.py")
    assert {file: names for file, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from numba.core import cgutils",
        "import llvmlite.binding",
        "from numba.extending import _Intrinsic",
        "numba.config.CACHE_DIR = ''",
        "njit(_nrt=False)",
        "context.codegen()",
    ],
)
def test_each_kind_of_use_is_noticed(source):
    assert private_uses(source)
