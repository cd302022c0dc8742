"""How shifts change a parameter over time."""

import zlib
from dataclasses import dataclass

import numpy as np

from evosim.vi.problem import Array


@dataclass(frozen=True)
class Shift:
    """One shift, with labels resolved to positions. Trajectories store these fields.

    `where` lists the chosen positions on each of the target's dimensions, or None for all.
    `amount` is the number that goes with `kind`: for a cycle its amplitude, for noise its sigma.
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

    def touches(self, period: int, entry: tuple[int, ...]) -> bool:
        lasting = self.kind in ("growth", "ramp")
        chosen = all(at is None or k in at for k, at in zip(entry, self.where, strict=True))
        return chosen and period >= self.start and (lasting or period <= self.end)


class RunningShift:
    """Applies a shift to consecutive blocks of periods, remembering what a ramp or noise needs."""

    def __init__(self, shift: Shift, shape: tuple[int, ...], seed: int) -> None:
        self.shift, self.shape = shift, shape
        self.chosen = np.ones((1,) * len(shape), bool)
        for axis, positions in enumerate(shift.where):
            if positions is not None:
                along = np.zeros(shape[axis], bool)
                along[list(positions)] = True
                self.chosen = self.chosen & along.reshape(-1, *[1] * (len(shape) - axis - 1))
        self.memory: Array | float = 0.0  # a ramp's origin, or the noise's last z
        if shift.kind == "noise":
            # Seeded by name, so that adding or reordering shifts leaves each one's draws alone.
            self.random = np.random.default_rng([seed, zlib.crc32(shift.name.encode())])

    def apply(self, values: Array, first: int, last: int) -> Array:
        """Shift `values`, whose leading axis covers periods first ≤ k < last or has length 1."""
        shift, amount = self.shift, self.shift.amount
        if last <= shift.start:
            return values
        since = np.arange(first - shift.start, last - shift.start).reshape(
            -1, *[1] * len(self.shape)
        )
        span = shift.end - shift.start
        active = (since >= 0) & ((since <= span) | (shift.kind in ("growth", "ramp")))
        with np.errstate(all="ignore"):  # a value out of range is reported later, with its period
            match shift.kind:
                case "set":
                    shifted = np.asarray(amount)
                case "add":
                    shifted = values + amount
                case "times":
                    shifted = values * amount
                case "growth":
                    shifted = values * (1 + amount) ** np.clip(since, 0, span)
                case "cycle":
                    shifted = values * (1 + amount * np.sin(2 * np.pi * since / shift.period))
                case "noise":
                    shifted = values * np.exp(self._noise(active.ravel()))
                case _:
                    if first <= shift.start:
                        self.memory = values[min(shift.start - first, len(values) - 1)].copy()
                    on_the_way = self.memory + (amount - self.memory) * (since / max(span, 1))
                    shifted = np.where(since >= span, amount, on_the_way)
        return np.where(active & self.chosen, shifted, values)

    def _noise(self, active: np.ndarray) -> Array:
        z = np.zeros((active.size, *self.shape))
        z[active] = self.shift.amount * self.random.standard_normal((active.sum(), *self.shape))
        for k in np.flatnonzero(active) if self.shift.persistence else ():
            z[k] += self.shift.persistence * self.memory
            self.memory = z[k]
        return z
