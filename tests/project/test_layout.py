"""Where tests live, and what the tests, the judges and the benchmarks may import."""

import ast
import importlib.util

import pytest

from tests import conftest
from tests.helpers import ROOT

TESTS = ROOT / "tests"
# A judge may run a scenario and read one. Nothing here solves a market.
OPEN_TO_JUDGES = {"simulate", "EquilibriumError", "ScenarioError", "scenario"}


def names_used(path):
    """The dotted names that a file imports, even in a function, and its uses of `evosim.x`."""
    package = path.relative_to(ROOT).parent.parts
    names = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), ".".join(package)
            )
            names |= {f"{source}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "evosim":
            names.add(f"evosim.{node.attr}")
    return names


def used_of(package, path):
    """The modules and names, directly inside `package`, that a file uses."""
    return {name.split(".")[1] for name in names_used(path) if name.startswith(f"{package}.")}


def test_no_test_imports_a_benchmark():
    for path in TESTS.rglob("*.py"):
        packages = {name.split(".")[0] for name in names_used(path)}
        assert "benchmarks" not in packages, path


def test_the_judges_use_nothing_of_the_solver():
    judges = set(TESTS.glob("judges/*.py")) - set(TESTS.glob("judges/test_*.py"))
    used = set()
    for path in judges:
        assert used_of("evosim", path) <= OPEN_TO_JUDGES, path
        assert used_of("tests", path) <= {"judges", "generators"}, path
        used |= used_of("evosim", path)
    assert used == OPEN_TO_JUDGES


def test_each_folder_of_tests_is_named_after_one_of_the_package():
    for path in TESTS.rglob("test_*.py"):
        folder = path.parent.relative_to(TESTS)
        assert folder.parts, f"{path.name} belongs in the folder of what it tests"
        assert (path.parent / "__init__.py").exists(), folder
        if folder.parts[0] not in ("judges", "project"):
            assert (ROOT / "evosim" / folder).is_dir(), folder


@pytest.mark.parametrize("stem", sorted({*conftest.ROUTES, *conftest.REAL_WORKERS}))
def test_each_file_that_conftest_names_exists_once(stem):
    """A renamed file would lose its routes or its workers, and still pass."""
    assert len(list(TESTS.rglob(f"{stem}.py"))) == 1
