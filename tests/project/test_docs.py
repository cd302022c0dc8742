"""The examples in the README and the docs run as written, and their links lead somewhere."""

import re
import shlex
import textwrap

import pytest

import evosim
from tests.helpers import ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, command):
    """A whole scenario is saved as mine.yaml. Only `evosim` commands are run from shell blocks."""
    namespace = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S):
        if language == "python":
            exec(textwrap.dedent(block), namespace)
        elif language == "yaml" and "firms:" in block:
            assert evosim.simulate(write("mine.yaml", block)).status == "complete"
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["evosim"]:
                    code, printed = command(*words[1:])
                    assert code == 0, printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
