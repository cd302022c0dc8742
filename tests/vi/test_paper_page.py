"""docs/reference/paper.md and notation.md name only what exists."""

import ast
import re
from dataclasses import fields

import pytest

from evosim.market import catalogue
from evosim.market.model import Market
from evosim.market.options import SolverOptions
from evosim.vi.newton import Hybrid
from evosim.vi.options import Options
from evosim.vi.problem import Approximation
from tests.helpers import ROOT

REFERENCE = ROOT / "docs" / "reference"
PAPER = (REFERENCE / "paper.md").read_text()
NOTATION = (REFERENCE / "notation.md").read_text()
LINKS = set(re.findall(r"\[`([\w.]+)`\]\(([^)]+\.py)\)", PAPER))


def defined_in(scope, prefix=""):
    """The dotted names of its functions, its classes and their methods."""
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield prefix + node.name
        if isinstance(node, ast.ClassDef):
            yield from defined_in(node, f"{prefix}{node.name}.")


def rows(page):
    """The cells of every row of every table."""
    return [line.split("|")[1:-1] for line in page.splitlines() if line.startswith("|")]


@pytest.mark.parametrize("path", sorted({path for _, path in LINKS}))
def test_every_function_and_test_exists(path):
    named = {name for name, home in LINKS if home == path}
    assert named <= set(defined_in(ast.parse((REFERENCE / path).read_text())))


def test_no_link_to_code_escapes_that_test():
    assert PAPER.count(".py)") == sum(PAPER.count(f"[`{name}`]({path})") for name, path in LINKS)
    assert LINKS


def test_every_algorithm_and_equation_has_a_row():
    headings = " ".join(cells[0] for cells in rows(PAPER))
    assert sorted(map(int, re.findall(r"\((\d+)\)", headings))) == list(range(1, 30))
    assert set(re.findall(r"Algorithm (\d)", headings)) == {"1", "2", "3"}


def test_the_notation_names_real_fields():
    known = {f"Market.{name}" for name in Market._fields}
    for owner in (Approximation, Hybrid, Options):
        known |= {f"{owner.__name__}.{field.name}" for field in fields(owner)}
    named = set(re.findall(r"`([A-Z]\w+\.\w+)`", NOTATION))
    assert named <= known
    assert {name for name in known if name.startswith("Market.")} <= named


def test_the_notation_names_real_keys():
    known = {"firms", "commodities", "initial"}
    known |= {key for component in catalogue.COMPONENTS for key in component.keys}
    known |= {f"solver.{field.name}" for field in fields(SolverOptions)}
    last_column = " ".join(cells[3] for cells in rows(NOTATION) if len(cells) == 4)
    assert {"floor", "solver.metric"} < set(re.findall(r"`(.+?)`", last_column)) <= known
