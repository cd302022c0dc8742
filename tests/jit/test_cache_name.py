"""The name of a kernel's cache changes with all that is compiled into it, and with little else."""

import ast
import importlib
import importlib.util
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from evosim import jit
from evosim.jit import sources
from evosim.jit.sources import PACKAGE
from tests.helpers import write

KERNEL_MARKS = ("@kernel", "@over_chunks", "@conducting")


def copy_of_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(PACKAGE, Path(folder, "evosim"), ignore=ignored)).absolute()


def name_after_editing(edited, kernels):
    package = copy_of_package("edited")
    source = (package / edited).read_text(encoding="utf-8")
    write(package / edited, source + "\nCHANGED = 1\n")
    return sources.cache_name(package / kernels, package)


@pytest.mark.parametrize(
    ("edited", "kernels"),
    [
        ("vi/newton.py", "market/compiled/iteration.py"),  # a constant
        ("market/model.py", "market/compiled/newton.py"),  # a tuple
        ("vi/kinks.py", "market/small/accounts.py"),  # a function from another folder
        ("market/small/tables.py", "market/small/path.py"),  # a module, imported whole
        ("jit/lowering.py", "vi/sparse/tableau.py"),  # the compiler
    ],
)
def test_an_edit_to_what_is_compiled_in_changes_the_name(edited, kernels):
    assert name_after_editing(edited, kernels) != sources.cache_name(PACKAGE / kernels)


@pytest.mark.parametrize("edited", ["vi/driver.py", "market/compiled/solver.py"])
def test_other_edits_and_another_place_leave_it(edited):
    kernels = "market/compiled/iteration.py"
    assert name_after_editing(edited, kernels) == sources.cache_name(PACKAGE / kernels)


def test_a_cached_kernel_sees_a_new_constant_two_imports_away():
    package = copy_of_package("site")
    write(package / "middle.py", "from evosim.far import BASE\nDOUBLE = 2 * BASE\n")
    kernel = "@kernel\ndef answer():\n    return DOUBLE\n"
    imports = "from evosim.jit import kernel\nfrom evosim.middle import DOUBLE\n"
    write(package / "near.py", imports + kernel)
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", "from evosim.near import answer; print(answer())"]
    for base in (1, 21):
        write(package / "far.py", f"BASE = {base}\n")
        assert int(subprocess.check_output(command, env=environment)) == 2 * base
        assert list(package.rglob("near.answer*.nbi"))


@cache
def bindings(module):
    """Each global name of a module, and the statement that binds it."""
    found = {}
    waiting = ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body
    while waiting:
        statement = waiting.pop()
        if isinstance(statement, ast.If):
            waiting += statement.body + statement.orelse
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            found[statement.name] = statement
        elif isinstance(statement, ast.Import | ast.ImportFrom):
            found |= {alias.asname or alias.name: statement for alias in statement.names}
        else:
            names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
            found |= {node.id: statement for node in names if isinstance(node.ctx, ast.Store)}
    return found


def follow(module, name, seen):
    """Add this global to `seen`, with every global of evosim that its definition mentions."""
    statement = bindings(module).get(name)
    if statement is None or (module, name) in seen:
        return
    seen.add((module, name))
    if isinstance(statement, ast.ImportFrom):
        relative = "." * statement.level + (statement.module or "")
        origin = importlib.util.resolve_name(relative, module.__package__)
        for alias in statement.names:
            if origin.startswith("evosim") and name == (alias.asname or alias.name):
                follow(importlib.import_module(origin), alias.name, seen)
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            follow(module, node.id, seen)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            owner = vars(module).get(node.value.id)
            if isinstance(owner, type(ast)) and owner.__name__.startswith("evosim"):
                follow(owner, node.attr, seen)


def modules_with_kernels():
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if any(mark in source for mark in KERNEL_MARKS):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            yield importlib.import_module(".".join(parts))


def test_no_kernel_reads_a_global_from_a_file_outside_its_hash():
    """Unlike `sources`, this parses the files and follows each name to its definition."""
    every_name = set()
    for module in modules_with_kernels():
        seen = set()
        for name, value in vars(module).items():
            if isinstance(value, jit.Compiled) and value.__module__ == module.__name__:
                follow(module, name, seen)
        files = {Path(home.__file__) for home, _ in seen}
        assert files <= sources.compiled_in(Path(module.__file__)), module.__name__
        every_name |= {f"{home.__name__}.{name}" for home, name in seen}
    reached = {"vi.newton.DECREASE", "market.model.Market", "market.small.tables.X"}
    assert {f"evosim.{name}" for name in reached} <= every_name
