"""Capacity that is ordered for plants and links, arrives after a delay, and wears out."""

from typing import Any

import numpy as np

from evosim.market.assembly.draft import Draft, Reading, Results
from evosim.vi.problem import Array


def add(draft: Draft) -> Results | None:
    values, firms, kinds = draft.window.values, draft.window.shape[1], []
    if "investment.cost" in values:
        scale = {"firm": draft.firm, "gauge": draft.overall, "share": 1 / firms}
        kinds.append(_additions(draft, "", "", ("firm", "commodity"), scale))
    if "links.*.investment.cost" in values:
        bulk, regions = values["bulk"][..., 0].mean(), draft.gauge.shape[1]
        scale = {"gauge": draft.overall[:, :, 0], "share": bulk / regions, "weight": 1 / bulk}
        kinds.append(_additions(draft, "links.*.", "link_", ("link",), scale))
    if not kinds:
        return None
    return lambda found: {name: v for read in kinds for name, v in read(found).items()}


def _additions(
    draft: Draft, prefix: str, kind: str, dims: tuple[str, ...], scale: dict[str, Any]
) -> Results:
    """What earlier windows ordered is a constant, and only what this one orders is a variable."""
    window, periods = draft.window, draft.window.periods
    cost, limit, delay, depreciation = (
        draft.everywhere(window.values[f"{prefix}investment.{key}"])
        for key in ("cost", "limit", "delay", "depreciation")
    )
    period = np.arange(periods).reshape(-1, *[1] * len(dims))
    delay, offered = delay[:1].astype(np.intp), np.isfinite(cost)
    elapsed = np.append(window.stocks.get("duration", 0.0), window.duration[:-1])
    kept, annuity = (
        (1 - depreciation) ** elapsed.reshape(period.shape),
        np.where(offered, cost, 0.0),
    )

    def later(values: np.ndarray, steps: np.ndarray, beyond: Any) -> np.ndarray:
        at = period + steps
        taken = np.take_along_axis(values, at.clip(0, len(values) - 1), 0)
        return np.where((at >= 0) & (at < len(values)), taken, beyond)

    built, level = np.empty(cost.shape), window.stocks.get(f"{kind}added_capacity", 0.0)
    ordered = window.stocks.get(f"{kind}ordered_capacity", np.zeros((1, *cost.shape[1:])))
    for k, arrivals in enumerate(later(ordered, len(ordered) - delay, 0.0)):
        built[k] = level = kept[k] * level + arrivals

    may_order = (limit > 0) & later(offered, delay, False)
    orders = draft.variables(name := f"{kind}order", may_order, upper=limit, **scale)
    draft.meanings[name] = dims, None, f"{prefix}investment.limit"
    arriving = later(orders, -delay, -1)
    in_service = np.logical_or.accumulate(arriving >= 0)
    building = draft.variables(f"{kind}new capacity", in_service, cost=annuity, **scale)
    rows = draft.rows(f"{kind}wear", in_service)
    draft.add(rows, building)
    draft.add(rows, arriving, -1.0)
    draft.add(rows[1:], building[:-1], -kept[1:])
    draft.additions[f"{prefix}capacity"] = built, building

    def results(found: Reading) -> dict[str, Array]:
        added = built + found.value(building)
        read = {f"{kind}added_capacity": added, f"{kind}ordered_capacity": found.value(orders)}
        if kind:  # a link's operator is no firm
            return read
        return read | {"profit": -window.duration[:, None] * (annuity * added).sum(axis=2)}

    return results
