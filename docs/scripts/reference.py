"""Writes reference/python.md, from the public signatures and docstrings."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import evosim
from evosim.analysis.accessor import Analysis

PAGE = Path(__file__).parents[1] / "reference/python.md"
WIDTH = 100
INTRODUCTION = """\
# Python reference

Every public function, class and method, in `evosim`, [`ds.evosim`](#dsevosim) and
[`evosim.vi`](#evosimvi). `make reference` writes this page from their docstrings."""
# In place of the title of a docstring's section, the heading of its table.
TABLES = {"Args:": "Argument | Takes", "Raises:": "Raises | When", "Attributes:": "Name | Means"}


def public() -> dict[str, dict[str, Any]]:
    """Everything public, by its section of the page and its full name."""
    return {
        "evosim": dict(_exported(evosim)),
        "ds.evosim": dict(sorted(_members("ds.evosim", Analysis))),
        "evosim.vi": dict(_exported(evosim.vi)),
    }


def _exported(module: Any) -> Iterator[tuple[str, Any]]:
    found = [getattr(module, name) for name in module.__all__]
    found = [each for each in found if callable(each)]
    for each in sorted(found, key=lambda each: (inspect.isclass(each), _is_error(each))):
        yield (name := f"{module.__name__}.{each.__name__}"), each
        if inspect.isclass(each) and not any(base in found for base in each.__mro__[1:]):
            yield from _members(name, each)  # a subclass only repeats those of its public base


def _is_error(thing: Any) -> bool:
    return inspect.isclass(thing) and issubclass(thing, Exception)


def _members(prefix: str, owner: type) -> Iterator[tuple[str, Any]]:
    own = [base for base in owner.__mro__ if base.__module__.startswith("evosim.")]
    for name, member in {k: v for base in own[::-1] for k, v in vars(base).items()}.items():
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
            yield f"{prefix}.{name}", member


def parameters(thing: Any) -> list[inspect.Parameter] | None:
    """None for what users do not call: properties, errors, results and abstract classes."""
    if inspect.isclass(thing):
        if _is_error(thing) or "__init__" not in vars(thing) or "Attributes:" in str(thing.__doc__):
            return None
    elif not inspect.isfunction(thing):
        return None
    found = inspect.signature(thing).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def _signature(name: str, thing: Any) -> Iterator[str]:
    if (given := parameters(thing)) is None:
        return
    text = name + str(inspect.Signature(given))
    # As written in the source, since the text of a live type changes with its library's version.
    node = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    if isinstance(node, ast.FunctionDef) and node.returns:
        text += f" -> {ast.unparse(node.returns)}"
    lines = textwrap.fill(text, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    yield f"```text\n{lines}\n```"


def _markdown(paragraph: str) -> str:
    paragraph = re.sub(r"docs/(\w+/)?(\w+\.md)", r"[\2](../\1\2)", paragraph)
    title, _, body = paragraph.partition("\n")
    if title == "Returns:":
        return f"**Returns:** {textwrap.dedent(body)}"
    if title not in TABLES:
        return paragraph
    entries = re.split(r"\n(?=\S)", textwrap.dedent(body).replace("|", r"\|"))
    rows = (" ".join(entry.split()).split(": ", 1) for entry in entries)
    return "\n".join([f"| {TABLES[title]} |", "|---|---|", *(f"| `{k}` | {v} |" for k, v in rows)])


def page() -> str:
    blocks = [INTRODUCTION]
    for section, names in public().items():
        blocks.append(f"## {section}")
        for name, thing in names.items():
            blocks += [f"### {name}", *_signature(name, thing)]
            blocks += map(_markdown, (inspect.getdoc(thing) or "").split("\n\n"))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
