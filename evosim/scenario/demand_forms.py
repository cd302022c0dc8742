"""Which curve each commodity's demand follows, and which keys that leaves without a use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evosim.errors import listing
from evosim.market.components.demand import FORMS
from evosim.market.declaration import UNNAMED
from evosim.scenario.axes import Axis
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.effects import Shift
from evosim.vi.problem import Array

LINE_KEYS = ("demand.intercept", "demand.slope")
POINT_KEYS = ("demand.elasticity", "demand.quantity", "demand.price")


def by_line(inputs: Mapping[str, Array], shape: tuple[int, ...]) -> np.ndarray:
    """Whether each market has an intercept or a slope, in place of a reference point."""
    given = [~np.isnan(inputs[key][0]) for key in LINE_KEYS if key in inputs]
    return np.any([np.zeros(shape, bool), *(np.broadcast_to(g, shape) for g in given)], axis=0)


def settle_forms(
    inputs: dict[str, Array], written: Mapping[str, Any], axes: Sequence[Axis], problems: Problems
) -> None:
    """Fill in `demand.form`, and put NaN for whatever a commodity's curve does not use."""
    shape = tuple(map(len, axes))
    ones = np.ones((1,) * (1 + len(shape)))
    lines = by_line(inputs, shape)
    form = inputs.get("demand.form", UNNAMED * ones)

    def whose(faulty: np.ndarray) -> str:
        names = ([a.labels[k] for a, k in zip(axes, at, strict=True)] for at in np.argwhere(faulty))
        return listing(" in ".join(reversed(each)) for each in names)

    curved = lines & (form[0] == FORMS.index("isoelastic"))
    if curved.any():
        problems.add(
            "demand.form",
            f"{whose(curved)} has an intercept or a slope, which only linear demand takes. "
            "Write `linear`, or remove them.",
        )
    inputs["demand.form"] = np.where(form[:1] == UNNAMED, lines, form[:1]).astype(float)
    for key in LINE_KEYS:
        lacking = lines & np.isnan(inputs[key][0]) if key in inputs else lines
        if lacking.any():
            if key in inputs or key.removeprefix("demand.") not in written:
                problems.add(
                    key, f"missing for {whose(lacking)}. A line needs both intercept and slope."
                )
            inputs[key] = ones
    for key in POINT_KEYS:
        if key not in inputs or not lines.any():
            continue
        inputs[key] = np.where(lines, np.nan, inputs[key])
        if lines.all() and key.removeprefix("demand.") in written:
            problems.add(
                key,
                "it has no effect, since every commodity has an intercept and a slope. Remove "
                f"those or this; as an override, '~scenario.{key}'.",
            )


def narrowed(shifts: tuple[Shift, ...], lines: np.ndarray, problems: Problems) -> Iterator[Shift]:
    """Keep each shift in demand to the commodities whose curves have its target."""
    for shift in shifts:
        if shift.target not in (*LINE_KEYS, *POINT_KEYS):
            yield shift
            continue
        fits = lines == (shift.target in LINE_KEYS)
        chosen = shift.where[-1]
        positions = [at or range(size) for at, size in zip(shift.where, fits.shape, strict=True)]
        named = fits[np.ix_(*positions)]
        if named.all():
            yield shift
        elif chosen is None and named.any() and fits.ndim == 1:
            yield replace(shift, where=(tuple(np.flatnonzero(fits).tolist()),))
        elif chosen is None and named.any():
            amounts = shift.amount * np.ones((1, 1, 1)) if shift.amounts is None else shift.amounts
            yield replace(shift, amounts=np.where(fits, amounts, np.nan))
        else:
            others = POINT_KEYS if shift.target in LINE_KEYS else LINE_KEYS
            problems.add(
                f"shifts.{shift.name}.target",
                f"{shift.target} matches nothing for a commodity that is given by "
                f"{listing(others)}. Shift one of those.",
            )
