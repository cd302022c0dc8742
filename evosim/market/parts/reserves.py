"""A limit on all that a firm ever produces."""

import numpy as np

from evosim.market import reach
from evosim.market.assembly.draft import Draft, Reading, Results
from evosim.vi.problem import Array


def add(draft: Draft) -> Results | None:
    window = draft.window
    if "reserves" not in window.values:
        return None
    reserves, duration = draft.everywhere(window.values["reserves"]), window.duration[:, None, None]
    extracted = window.stocks.get("cumulative_production", 0.0)
    left = reach.reserves_left(reserves, extracted)
    # Unless output can be negative, a later limit that is no higher implies this period's.
    ahead = np.minimum.accumulate(np.concatenate([left[1:], np.inf + left[:1]])[::-1])[::-1]
    needed = np.isfinite(left) & ((left < ahead) | (window.market.floor < 0).any(axis=0))
    rows = draft.limits("reserves", ("firm", "commodity"), needed, left, exact=False)
    for k in np.flatnonzero(needed.any(axis=(1, 2))).tolist():
        draft.add(rows[k], draft.output[: k + 1], duration[: k + 1])

    def results(found: Reading) -> dict[str, Array]:
        so_far = extracted + np.cumsum(duration * found.value(draft.output), axis=0)
        worth = found.price(rows, ahead=True) * draft.weight(rows)
        return {
            "cumulative_production": so_far,
            "reserves_left": reach.reserves_left(reserves, so_far),
            "scarcity_rent": np.cumsum(worth[::-1], axis=0)[::-1] / window.discount[:, None, None],
        }

    return results
