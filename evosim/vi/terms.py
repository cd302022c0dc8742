"""Convex terms q with a prox in closed form, and the interface that every term meets."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evosim.vi.problem import Array

Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array


class ConvexTerm(ABC):
    """A closed convex function q, known by its prox and one subspace of its SC derivative.

    For a term of your own, subclass it and write `prox` and `subspace`.
    """

    @abstractmethod
    def prox(self, z: Array, step: Any) -> Array:
        """Return the y that minimises q(y) + Σ (y - `z`)² / (2·`step`)."""

    @abstractmethod
    def subspace(self, point: Array, subgradient: Array) -> tuple[Matrix, Matrix]:
        """Return symmetric (Y, X) whose range, the pairs (Yp, Xp), is tangent to the graph of ∂q.

        `point` is what `prox` just returned, and `subgradient` is (z - point) / step.
        Where q is smooth, Y = I and X is its Hessian; where it pins the point, Y = 0 and X = I.
        """

    def fit_step(self, step: Array) -> Array | float:
        """Turn `step`, which has an entry for each coordinate, into one that `prox` can take.

        By default that is a number. If your prox can take a step for each coordinate, return
        `step` itself, and the diagonal metric will be used in full.
        """
        return float(step.min())


class Coordinatewise(ConvexTerm):
    """A term whose prox takes a different step in each coordinate."""

    def fit_step(self, step: Array) -> Array:
        return step


def _pinning(pinned: np.ndarray) -> tuple[Matrix, Matrix]:
    """(Y, X) of Theorem 7.1 without rows: Y projects onto the free coordinates, X onto the rest."""
    return sparse.diags_array(1.0 * ~pinned), sparse.diags_array(1.0 * pinned)


def nonnegative(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values, float)
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise ValueError(f"{name} must be finite and not negative, or q is not convex.")
    return array


class WeightedL1(Coordinatewise):
    """q(x) = Σ `weights`·|x - `center`|. Each is a number or a vector; no weight is negative."""

    def __init__(self, weights: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self.weights = nonnegative("weights", weights)
        self.center = np.asarray(center, float)

    def prox(self, z: Array, step: Array | float) -> Array:
        threshold = step * self.weights
        return np.clip(self.center, z - threshold, z + threshold)

    def subspace(self, point: Array, subgradient: Array) -> tuple[Matrix, Matrix]:
        return _pinning((point == self.center) & (self.weights > 0))


class Box(Coordinatewise):
    """q(x) = 0 where `lower` ≤ x ≤ `upper`, and infinity elsewhere.

    Each bound is a number or a vector.
    """

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = np.asarray(lower, float)
        self.upper = np.asarray(upper, float)
        if not np.all(self.lower <= self.upper):
            raise ValueError("The box is empty: every lower bound must be at most its upper bound.")

    def prox(self, z: Array, step: Array | float) -> Array:
        return np.clip(z, self.lower, self.upper)

    def subspace(self, point: Array, subgradient: Array) -> tuple[Matrix, Matrix]:
        return _pinning((point == self.lower) | (point == self.upper))


class EuclideanNorm(ConvexTerm):
    """q(x) = `weight`·‖x‖₂, for a weight of 0 or more."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = float(nonnegative("weight", weight))

    def prox(self, z: Array, step: float) -> Array:
        length = np.linalg.norm(z)
        threshold = step * self.weight
        return z * (1 - threshold / length) if length > threshold else np.zeros_like(z)

    def subspace(self, point: Array, subgradient: Array) -> tuple[Matrix, Matrix]:
        """Example 3.7: (B, I - B), where B = (I + ∇²q)⁻¹. For a weight of 1 that is

            B = ‖x‖/(‖x‖ + 1) · (I + xxᵀ/‖x‖³)                                          (5)

        Unlike the Hessian, it stays bounded as the point nears 0.
        """
        identity = np.eye(point.size)
        length = np.linalg.norm(point)
        if self.weight == 0:
            return identity, 0 * identity
        if length == 0:
            return 0 * identity, identity
        across = identity - np.outer(point, point) / length**2
        normal = self.weight / (self.weight + length) * across
        return identity - normal, normal


class SeparableSum(Coordinatewise):
    """q(x) = Σ qᵢ(xᵢ) over consecutive `blocks` of x, given as (term, block size) pairs."""

    def __init__(self, blocks: Iterable[tuple[ConvexTerm, int]]) -> None:
        self.blocks: list[tuple[ConvexTerm, slice]] = []
        self.size = 0
        for term, size in blocks:
            self.blocks.append((term, slice(self.size, self.size + size)))
            self.size += size

    def fit_step(self, step: Array) -> Array:
        if step.size != self.size:
            raise ValueError(f"The blocks cover {self.size} coordinates, but x has {step.size}.")
        fitted = np.empty_like(step)
        for term, block in self.blocks:
            fitted[block] = term.fit_step(step[block])
        return fitted

    def prox(self, z: Array, step: Array | float) -> Array:
        steps = np.broadcast_to(step, z.shape)
        points = [term.prox(z[block], term.fit_step(steps[block])) for term, block in self.blocks]
        return np.concatenate(points)

    def subspace(self, point: Array, subgradient: Array) -> tuple[Matrix, Matrix]:
        """Lemma 3.8: Y and X are block diagonal, with a block for each term."""
        tangents = []
        normals = []
        for term, block in self.blocks:
            tangent, normal = term.subspace(point[block], subgradient[block])
            tangents.append(tangent)
            normals.append(normal)
        return sparse.block_diag(tangents, format="csr"), sparse.block_diag(normals, format="csr")
