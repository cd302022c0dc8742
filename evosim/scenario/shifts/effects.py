"""How shifts change a parameter over time."""

import copy
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from evosim.scenario.time.elapsed import elapsed
from evosim.scenario.time.timeline import Timeline
from evosim.vi.problem import Array

LASTING = ("growth", "ramp")  # these outlast their end
PACED = ("growth", "ramp", "cycle")  # these depend on the time since their start


@dataclass
class Shift:
    """One shift, with labels resolved to positions. Trajectories store these fields.

    `where` lists the chosen positions on each of the target's dimensions, or None for all.
    `amount` is the number that goes with `kind`: for a cycle its amplitude, for noise its sigma.
    If that varies, it is the first of `amounts`, which run over (time, *the target's dims).
    It began `lead` periods before `start`, where that is the run's first. `origin` and `until`
    are its start and end on the scale of the timeline's ordinals, for measuring time in `per`.
    If it is `open_ended`, no end was given: `end` and `until` are the run's last period, where a
    ramp arrives. In a longer run every other kind would carry on.
    """

    name: str
    target: str
    kind: str
    amount: float
    start: int
    end: int
    where: tuple[tuple[int, ...] | None, ...]
    period: float = 0.0
    persistence: float = 0.0
    per: str = "period"
    lead: int = 0
    origin: float = 0.0
    until: float = 0.0
    open_ended: bool = False
    surprise: bool = False
    amounts: Array | None = field(default=None, compare=False)

    def stored(self) -> dict[str, Any]:
        """The fields that JSON can hold."""
        stored = vars(self).copy()
        del stored["amounts"]
        return stored

    def chosen(self, shape: tuple[int, ...]) -> np.ndarray:
        """`where` as a mask for a target of this shape, with length 1 where all are chosen."""
        chosen = np.array(True, ndmin=len(shape))
        for axis, positions in enumerate(self.where):
            if positions is not None:
                along = np.zeros(shape[axis], bool)
                along[list(positions)] = True
                chosen = chosen & along.reshape(-1, *[1] * (len(shape) - axis - 1))
        return chosen

    def touches(self, period: int, entry: tuple[int, ...]) -> bool:
        lasting = self.kind in LASTING or self.open_ended
        chosen = all(at is None or k in at for k, at in zip(entry, self.where, strict=True))
        return chosen and period >= self.start and (lasting or period <= self.end)


_EFFECT = attrgetter(*(f.name for f in fields(Shift) if f.name not in ("name", "where", "amounts")))


def merged(shifts: Iterable[Shift]) -> Iterator[Shift]:
    """The same effect in fewer shifts: neighbours that differ only in their last choice are one."""
    for _, alike in groupby(shifts, _all_but_last_choice):
        group = list(alike)
        first = group[0]
        positions = [k for shift in group for k in shift.where[-1] or ()] if len(group) > 1 else []
        if positions and len(set(positions)) == len(positions):
            yield replace(first, where=(*first.where[:-1], tuple(positions)))
        else:
            yield from group


def _all_but_last_choice(shift: Shift) -> object:
    alone = shift.kind == "noise" or shift.amounts is not None or not any(shift.where[-1:])
    return object() if alone else (_EFFECT(shift), shift.where[:-1])


class RunningShift:
    """Applies a shift to consecutive blocks of periods, remembering what a ramp or noise needs."""

    def __init__(self, shift: Shift, shape: tuple[int, ...], seed: int, time: Timeline) -> None:
        self.shift = shift
        self.shape = shape
        self.time = time
        self.chosen = shift.chosen(shape)
        self.memory: Array | float = 0.0  # a ramp's origin, the noise's last z, or growth so far
        if shift.kind == "noise":
            # Seeded by name, so that adding or reordering shifts leaves each one's draws alone.
            self.random = np.random.default_rng([seed, zlib.crc32(shift.name.encode())])

    def fork(self) -> "RunningShift":
        other = copy.copy(self)
        if self.shift.kind == "noise":
            other.random = copy.deepcopy(self.random)
        return other

    def apply(self, values: Array, first: int, last: int, known: int | None = None) -> Array:
        """Shift `values`, whose leading axis covers periods first ≤ k < last or has length 1.

        Given a period, the result is what is expected then, from what is `known`.
        """
        shift = self.shift
        if last <= shift.start or (shift.surprise and known is not None and known < shift.start):
            return values
        amount: Any = shift.amount if shift.amounts is None else shift.amounts
        is_series = shift.amounts is not None and len(amount) > 1
        if is_series:
            amount = amount[first:last]
        periods = np.arange(first, last).reshape(-1, *[1] * len(self.shape))
        active = periods >= shift.start
        if not (shift.kind in LASTING or shift.open_ended):
            active &= periods <= shift.end
        chosen = self.chosen if shift.amounts is None else self.chosen & ~np.isnan(amount)
        with np.errstate(all="ignore"):  # a value out of range is reported later, with its period
            match shift.kind:
                case "set":
                    shifted = np.asarray(amount)
                case "add":
                    shifted = values + amount
                case "times":
                    shifted = values * amount
                case "growth" if is_series:
                    shifted = values * self._compounded(amount, periods, first)
                case "growth":
                    since, span = self._pace(periods)
                    shifted = values * (1 + amount) ** np.minimum(np.maximum(since, 0.0), span)
                case "cycle":
                    since, _ = self._pace(periods)
                    shifted = values * (1 + amount * np.sin(2 * np.pi * since / shift.period))
                case "noise" if known is not None:  # the last shock is expected to fade
                    fading = shift.persistence ** (periods - first + 1)
                    shifted = values * np.exp(fading * self.memory)
                case "noise":
                    shifted = values * np.exp(self._noise(active.ravel(), amount))
                case _:
                    shifted = self._ramped(values, amount, periods, first)
        return np.where(active & chosen, shifted, values)

    def _compounded(self, rates: Array, periods: np.ndarray, first: int) -> Array:
        """factor = the last factor · (1 + this rate) ^ the time since the last period"""
        since, span = self._pace(periods)
        before = self._pace(periods - 1)[0] * (periods > 0)
        steps = since.clip(0, span) - before.clip(0, span)
        factors = np.cumprod((1 + rates) ** steps, axis=0)
        if first > self.shift.start:
            factors *= self.memory
        self.memory = factors[-1]
        return factors

    def _ramped(self, values: Array, goal: Any, periods: np.ndarray, first: int) -> Array:
        """A straight line from the value at the shift's start to the `goal` at its end."""
        start = self.shift.start
        since, span = self._pace(periods)
        if first <= start:
            self.memory = values[min(start - first, len(values) - 1)].copy()
        on_the_way = self.memory + (goal - self.memory) * (since / (span or 1))
        return np.where(since >= span, goal, on_the_way)

    def _pace(self, periods: np.ndarray) -> tuple[np.ndarray, float]:
        """The time since the shift began, and how long it lasts, in its own `per`."""
        shift = self.shift
        if shift.per == "period":
            began = shift.start - shift.lead
            since = periods - began
            span = float(shift.end - began)
        else:
            points = self.time.bounds[0][periods.clip(0)]
            since = elapsed(self.time, shift.origin, points, shift.per).clip(0)
            span = float(elapsed(self.time, shift.origin, shift.until, shift.per))
        span = np.inf if shift.open_ended and shift.kind != "ramp" else max(span, 0)
        return since, span

    def _noise(self, active: np.ndarray, sigma: Any) -> Array:
        """z = persistence · the z before + sigma · a normal draw, or 0 where not `active`"""
        z = np.zeros((active.size, *self.shape))
        z[active] = self.random.standard_normal((active.sum(), *self.shape))
        z *= np.nan_to_num(sigma)
        if self.shift.persistence:
            for k in np.flatnonzero(active):
                z[k] += self.shift.persistence * self.memory
                self.memory = z[k]
        return z
