"""Market structures that have no meaning, or none that the solver could vouch for.

Each check takes periods as `feasibility.empty_sets` does, and yields (period, cause).
"""

from collections.abc import Iterator

import numpy as np

from evosim.errors import listing, suggestion
from evosim.market.industry import NO_LEADER, Structure
from evosim.market.model import Market, Names, in_period

MOST_LEADING_OUTPUTS = 200  # the leader's search is cubic in them


def distinct(structures: Structure) -> Iterator[tuple[int, Structure]]:
    """The first period, and each whose structure differs from the one before."""
    changes = [
        (values[1:] != values[:-1]).any(axis=tuple(range(1, values.ndim)))
        for values in structures._replace(
            tax_per_unit=structures.tax_per_unit[:1],
            shared_use=structures.shared_use[:1],
            shared_limit=np.isfinite(structures.shared_limit),
        )
        if len(values) > 1
    ]
    for k in [0, *(1 + np.flatnonzero(np.any(changes, axis=0))).tolist()]:
        yield k, Structure._make(in_period(values, k) for values in structures)


def divided_owners(
    _: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    if structures is None or (structures.owner == np.arange(len(names.firm))).all():
        return
    for k, now in distinct(structures):
        firsts, group = np.unique(now.owner, return_index=True, return_inverse=True)[1:]
        first = firsts[group]
        conduct = now.conduct.reshape(len(group), -1)
        for key, differs, reason in (
            (
                "conduct",
                (conduct != conduct[first]).any(axis=1),
                "an owner has one view of the market",
            ),
            (
                "tax.rate",
                (now.tax_rate != now.tax_rate[first]).any(axis=1) & conduct.any(axis=1),
                "their joint profit would not be concave",
            ),
        ):
            if differs.any():
                i = int(differs.argmax())
                yield (
                    k,
                    (
                        f"{names.firm[first[i]]} and {names.firm[i]} have one owner but differ in "
                        f"{key}: {reason}. Give them the same {key} while they share an owner."
                    ),
                )


def unfit_leaders(
    _: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    if structures is None or (structures.leader == NO_LEADER).all():
        return
    for k, now in distinct(structures):
        if now.leader == NO_LEADER:
            continue
        owners = (*names.firm, *names.other_owners)
        leading = now.leading()
        name = owners[int(now.leader)]
        if not leading.any():
            known = [*names.firm[:2000], *(owners[int(o)] for o in np.unique(now.owner)[-2000:])]
            yield k, f"the leader '{name}' is no firm and owns none: {suggestion(name, known)}"
        for cause in _unfit(now, name, names):
            yield k, cause


def _unfit(now: Structure, leader: str, names: Names) -> Iterator[str]:
    if (now.conduct[now.leading()] != 1).any():
        yield (
            f"the leader {leader} has a conduct below 1: a leader knows how its output moves the "
            "price. Give `conduct` to the followers alone."
        )
    if caps := [names.cap[c] for c in np.flatnonzero(np.isfinite(now.shared_limit))]:
        yield (
            f"`leader` cannot be combined with `shared` ({listing(caps)}): moving first, it could "
            "take the cap without paying its price. Use tax.per_unit, or a constraint for each."
        )
    if (count := now.leading().sum() * len(names.commodity)) > MOST_LEADING_OUTPUTS:
        yield (
            f"the leader {leader} has too many outputs: {count:,} firms × commodities is past "
            f"the limit of {MOST_LEADING_OUTPUTS}. Use fewer."
        )
