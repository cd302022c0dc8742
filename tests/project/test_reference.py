"""docs/reference/python.md is up to date, and leaves no public name or argument unexplained."""

import re

import pytest

import evosim
from docs.scripts import keys, reference
from tests.helpers import ROOT

PUBLIC = {name: thing for names in reference.public().values() for name, thing in names.items()}


def test_the_page_is_up_to_date():
    current = reference.PAGE.read_text("utf-8") == reference.page()
    assert current, (
        "docs/reference/python.md is stale. Run `make reference`, and commit the result."
    )


def test_the_page_of_keys_is_up_to_date():
    assert keys.PAGE.read_text("utf-8") == keys.page(), "Run `make reference`."


def test_the_design_page_shows_the_component_that_is_tested():
    component = (ROOT / "tests/market/quota/component.py").read_text("utf-8")
    assert component in (ROOT / "docs/design.md").read_text("utf-8")


def test_every_exported_name_is_listed():
    exported = {f"{m.__name__}.{name}" for m in (evosim, evosim.vi) for name in m.__all__}
    assert exported - set(PUBLIC) == {"evosim.__version__", "evosim.vi"}
    assert {"evosim.Simulation.set", "evosim.vi.Result.converged", "ds.evosim.hhi"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring(name):
    assert PUBLIC[name].__doc__


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.startswith("evosim.")])
def test_a_docstring_mentions_each_argument(name):
    text = PUBLIC[name].__doc__
    arguments = [each.name for each in reference.parameters(PUBLIC[name]) or ()]
    missing = [each for each in arguments if not re.search(f"`{each}`|\n +{each}: ", text)]
    assert not missing, f"The docstring of {name} does not mention {missing}."
