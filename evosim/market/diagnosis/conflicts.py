"""Market structures that have no meaning, or none that the solver could vouch for."""

from collections.abc import Iterator

import numpy as np

from evosim.errors import listing, suggestion
from evosim.market.diagnosis.changes import changing_periods
from evosim.market.industry import NO_LEADER, Structure
from evosim.market.model import Market, Names, in_period

MOST_LEADING_OUTPUTS = 200  # the leader's search is cubic in them
MOST_SUGGESTED = 2000  # firms, and owners, among which to look for a misspelt name


def distinct(structures: Structure) -> Iterator[tuple[int, Structure]]:
    """The first period, and each whose structure differs in kind from the one before.

    The level of a cap or of a tax per unit makes no such difference.
    """
    changing = changing_periods(
        structures.linear,
        structures.conduct,
        structures.owner,
        structures.tax_rate,
        np.isfinite(structures.shared_limit),
        structures.leader,
    )
    for k in changing:
        yield k, Structure._make(in_period(values, k) for values in structures)


def divided_owners(
    _: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """Firms of one owner that differ in what an owner can have only one of."""
    if structures is None or (structures.owner == np.arange(len(names.firm))).all():
        return
    for k, now in distinct(structures):
        for cause in _divided(now, names):
            yield k, cause


def _divided(now: Structure, names: Names) -> Iterator[str]:
    _, firsts, group = np.unique(now.owner, return_index=True, return_inverse=True)
    first = firsts[group]  # for each firm, the first of its owner's

    def cause(differs: np.ndarray, key: str, reason: str) -> str:
        i = int(differs.argmax())
        return (
            f"{names.firm[first[i]]} and {names.firm[i]} have one owner but differ in "
            f"{key}: {reason}. Give them the same {key} while they share an owner."
        )

    conduct = now.conduct.reshape(len(group), -1)
    other_conduct = (conduct != conduct[first]).any(axis=1)
    if other_conduct.any():
        yield cause(other_conduct, "conduct", "an owner has one view of the market")
    other_rate = (now.tax_rate != now.tax_rate[first]).any(axis=1) & conduct.any(axis=1)
    if other_rate.any():
        yield cause(other_rate, "tax.rate", "their joint profit would not be concave")


def unfit_leaders(
    _: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """Leaders that do not exist, or whose best output the search cannot find."""
    if structures is None or (structures.leader == NO_LEADER).all():
        return
    for k, now in distinct(structures):
        if now.leader != NO_LEADER:
            for cause in _unfit(now, names):
                yield k, cause


def _unfit(now: Structure, names: Names) -> Iterator[str]:
    owners = (*names.firm, *names.other_owners)
    leader = owners[int(now.leader)]
    leading = now.leading()
    if not leading.any():
        known = list(names.firm[:MOST_SUGGESTED])
        known += [owners[int(owner)] for owner in np.unique(now.owner)[-MOST_SUGGESTED:]]
        yield f"the leader '{leader}' is no firm and owns none: {suggestion(leader, known)}"
    if (now.conduct[leading] != 1).any():
        yield (
            f"the leader {leader} has a conduct below 1: a leader knows how its output moves the "
            "price. Give `conduct` to the followers alone."
        )
    caps = [names.cap[cap] for cap in np.flatnonzero(np.isfinite(now.shared_limit))]
    if caps:
        yield (
            f"`leader` cannot be combined with `shared` ({listing(caps)}): moving first, it could "
            "take the cap without paying its price. Use tax.per_unit, or a constraint for each."
        )
    outputs = leading.sum() * len(names.commodity)
    if outputs > MOST_LEADING_OUTPUTS:
        yield (
            f"the leader {leader} has too many outputs: {outputs:,} firms × commodities is past "
            f"the limit of {MOST_LEADING_OUTPUTS}. Use fewer."
        )
