"""The `tags` key: words that group firms, such as their fuel."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from evosim.errors import ScenarioError, suggestion
from evosim.market.catalogue import RESULTS
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import INITIAL, NAMED_DIMS, PARAMETERS
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.texts import read_texts

Tags = Mapping[str, tuple[str, ...]]  # by name, each firm's word; '' if it has none

_TAKEN = {
    *RESULTS,
    *(parameter.variable for parameter in (*PARAMETERS.values(), INITIAL)),
    *("time", *NAMED_DIMS, "substitute", "run", "side", "quantile", "place", "output"),
    *("status", "cause", "scenario", "solver", "key", "value", "unit", "self"),
    *("share", "hhi", "markup", "revenue", "cost", "transport_cost", "stood_still", "one_sided"),
}
_RESERVED = re.compile(r"(planned|steered)_.*|.*_(bytes|unit)")
_STORABLE = re.compile(r"[^\W\d_][\w-]{0,59}")


def read_tags(
    value: Any,
    axes: Mapping[str, Axis],
    tables: Tables,
    problems: Problems,
    shift_keys: Collection[str],
) -> Tags:
    """A tag that is at fault has no words, so that the shifts which use it are not blamed too."""
    tags = dict[str, tuple[str, ...]]()
    for name, entry in problems.section("tags", value).items():
        key = f"tags.{name}"
        with problems.under(key):
            if name in _TAKEN or name in shift_keys or _RESERVED.fullmatch(name):
                raise ScenarioError(
                    "that name is taken by a variable, a dimension or a key of shifts. "
                    f"Choose another, such as {name.strip('_').split('_')[0]}_group."
                )
            tags[name] = ()
            if not _STORABLE.fullmatch(name) or scalars.name(name) != name:
                raise ScenarioError(
                    "a file cannot hold that name. Begin with a letter, and use up to 60 letters, "
                    "digits, _ and -."
                )
            tags[name] = read_texts(key, entry, "firm", axes, tables, scalars.folded)
    return tags


def tagged(name: str, words: Sequence[str], wanted: Sequence[Any]) -> set[int]:
    """The firms that have any of the `wanted` words."""
    own = list(map(scalars.folded, words))
    asked = set(map(scalars.folded, wanted))
    if absent := [word for word in wanted if scalars.folded(word) not in own]:
        known = list(dict.fromkeys(filter(None, words)))
        raise ScenarioError(
            *(f"no firm has the {name} '{word}'. {suggestion(word, known)}" for word in absent[:12])
        )
    return {firm for firm, word in enumerate(own) if word in asked}
