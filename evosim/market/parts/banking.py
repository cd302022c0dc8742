"""Shared caps whose unused permits carry forward. A period with no limit leaves them alone."""

import numpy as np

from evosim.market.assembly.draft import Draft, Reading, Results
from evosim.vi.problem import Array


def add(draft: Draft) -> Results | None:
    window, structure = draft.window, draft.window.structure
    if "shared.*.banking" not in window.values:
        return None
    duration, start = (
        window.duration,
        window.stocks.get("shared_bank", 0 * window.values["shared.*.banking"][0]),
    )
    issuing = draft.everywhere(
        np.isfinite(structure.shared_limit) & (window.values["shared.*.banking"] > 0)
    )
    issued = np.where(issuing, structure.shared_limit, 0.0) * duration[:, None]
    in_force = issuing & structure.shared_use.any(axis=(2, 3))
    # A row takes in all that was issued since the row before.
    permits, links = np.cumsum(issued, axis=0) + start, []
    for cap in range(start.size):
        steps = np.flatnonzero(in_force[:, cap])
        permits[steps[1:], cap] = np.diff(permits[steps, cap])
        links.append(steps)
    rows = draft.rows("permits", in_force, permits / duration[:, None])
    draft.add(rows[..., None, None], draft.output[:, None], structure.shared_use)
    banks = draft.remainders("bank", rows)  # over the period's duration
    draft.meanings["bank"] = ("cap",), "shared.*.limit", None
    for cap, steps in enumerate(links):
        ratio = duration[steps[:-1]] / duration[steps[1:]]
        draft.add(rows[steps[1:], cap], banks[steps[:-1], cap], -ratio)

    def results(found: Reading) -> dict[str, Array]:
        bank, level = found.value(banks) * duration[:, None], start
        for k in range(window.periods):
            bank[k] = level = np.where(in_force[k], bank[k], level + issued[k])
        return {"shared_bank": bank, "shared_price": np.maximum(found.price(rows), 0.0)}

    return results
