"""Sobol indices: exact on a full grid, and otherwise those of a Gaussian process.

A sweep's samples are no Saltelli design, so the usual estimators do not apply. The process has a
kernel that is a product over the keys, which makes its indices sums that need no sampling.
Outcomes have a row for each run, and columns with mean 0 and variance 1.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from evosim.analysis.influence.design import FEW, Key, combined

MOST_TUNED = 256  # runs that choose the kernel
MOST_FITTED = 1500  # runs that the process passes through; the work grows with their cube


class Shares(NamedTuple):
    total: np.ndarray  # by factor
    alone: np.ndarray
    curves: list[np.ndarray]  # for each factor, the mean outcomes at each of its values
    unexplained: float
    points: int  # the independent observations behind `unexplained`
    runs: int


def on_grid(factors: Sequence[Sequence[Key]], outcomes: np.ndarray) -> Shares | None:
    """An analysis of variance; None unless every combination of the factors was run."""
    codes = [combined(factor) for factor in factors]
    shape = [int(each.max()) + 1 for each in codes]
    if math.prod(shape) > len(outcomes):
        return None
    cell = np.ravel_multi_index(codes, shape)
    counts = np.bincount(cell, minlength=math.prod(shape))
    if not counts.all():
        return None
    means = np.transpose([np.bincount(cell, column) / counts for column in outcomes.T])
    within = np.mean((outcomes - means[cell]) ** 2, axis=0)
    cube = means.reshape(*shape, -1)
    axes = range(len(shape))

    def mean(values: np.ndarray, over: Sequence[int]) -> np.ndarray:
        for axis in over:
            if values.shape[axis] > 1:
                values = np.average(values, axis, np.bincount(codes[axis]), keepdims=True)
        return values

    cube = cube - mean(cube, axes)
    variance = mean(cube**2, axes).ravel() + within
    curves = [mean(cube, [other for other in axes if other != axis]) for axis in axes]
    total = [np.mean(mean((cube - mean(cube, [axis])) ** 2, axes) / variance) for axis in axes]
    alone = [np.mean(mean(curve**2, axes) / variance) for curve in curves]
    curves = [curve.reshape(size, -1) for curve, size in zip(curves, shape, strict=True)]
    runs = len(outcomes)
    return Shares(np.array(total), np.array(alone), curves, np.mean(within / variance), runs, runs)


def on_surrogate(factors: Sequence[Sequence[Key]], outcomes: np.ndarray) -> Shares:
    keys = [key for factor in factors for key in factor]
    runs = np.random.default_rng(0).permutation(len(outcomes))[:MOST_FITTED]
    tuned = runs[:MOST_TUNED]
    noise, shapes = _tune([key.distances(tuned) for key in keys], outcomes[tuned])
    shape_of = {key.name: shape for key, shape in zip(keys, shapes, strict=True)}
    kernels: list[Any] = [
        math.prod(_kernel(key.distances(runs), *shape_of[key.name])[0] for key in factor)
        for factor in factors
    ]
    inverse, weights = _fit(math.prod(kernels), noise, outcomes[runs])

    # Runs that share a sampled point are left out together, or each would give the others away.
    sampled = [key for key in keys if key.places is not None and key.levels >= FEW]
    point = (max(sampled, key=lambda key: key.levels).codes if sampled else combined(keys))[runs]
    folds = [np.flatnonzero(point == each) for each in np.unique(point)]
    missed = [np.linalg.solve(inverse[np.ix_(fold, fold)], weights[fold]) for fold in folds]
    # The kernel was tuned on the runs left out too, which flatters it.
    flattery = (1 + len(keys) / len(folds)) ** 2
    unexplained = min(1.0, flattery * float(np.mean(np.concatenate(missed) ** 2)))

    means = [kernel.mean(axis=0) for kernel in kernels]
    squares = [kernel @ kernel / len(runs) for kernel in kernels]
    totals = []
    curves = []
    firsts = []
    for k, (kernel, factor) in enumerate(zip(kernels, factors, strict=True)):
        centred = kernel - means[k]
        spread = centred.T @ centred / len(runs) * math.prod(squares[:k] + squares[k + 1 :])
        totals.append(np.sum(weights * (spread @ weights), axis=0))
        curve = centred * math.prod(means[:k] + means[k + 1 :]) @ weights
        firsts.append(np.mean(curve**2, axis=0))
        curves.append(curve[np.unique(combined(factor)[runs], return_index=True)[1]])
    variance = np.sum(weights * (math.prod(squares) @ weights), axis=0)
    variance -= (math.prod(means) @ weights) ** 2
    scale = (1 - unexplained) / np.maximum(variance, 1e-12)
    total = np.mean(scale * totals, axis=1).clip(0, 1)
    alone = np.mean(scale * firsts, axis=1).clip(0, 1)
    return Shares(total, np.minimum(alone, total), curves, unexplained, len(folds), len(runs))


def _fit(kernel: Any, noise: float, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's inverse and each run's weight, with enough noise to keep the weights modest.

    Variances are quadratic in the weights, so rounding swamps them if a jump is fitted exactly.
    """
    while True:
        root = linalg.cho_factor(kernel + noise * np.eye(len(kernel)))
        weights = linalg.cho_solve(root, outcomes)
        if np.linalg.norm(weights, axis=0).max() < 1e6:
            return linalg.cho_solve(root, np.eye(len(kernel))), weights
        noise *= 10


def _kernel(distances: np.ndarray, weight: float, length: float) -> tuple[np.ndarray, ...]:
    """A constant plus a Matérn 5/2 kernel, and its slopes in the two parameters' logarithms."""
    r = distances / length
    share = weight / (1 + weight)
    decay = share * np.exp(-r)
    varying = (1 + r + r * r / 3) * decay
    return 1 - share + varying, (1 - share) * (varying - share), r * r * (1 + r) / 3 * decay


def _tune(distances: Sequence[np.ndarray], outcomes: np.ndarray) -> tuple[float, np.ndarray]:
    """The likeliest noise, and a weight and a length for each key."""
    runs, columns = outcomes.shape
    start = np.log([1e-2, *[0.3, 0.4] * len(distances)])
    # A weak prior keeps a few runs from settling on an extreme kernel.
    prior_precision = np.array([0, *[0.02, 0.5] * len(distances)])

    def misfit(logs: np.ndarray) -> tuple[float, np.ndarray]:
        noise = np.exp(logs[0])
        shapes = np.exp(logs[1:]).reshape(-1, 2)
        parts = [_kernel(each, *shape) for each, shape in zip(distances, shapes, strict=True)]
        kernel = math.prod(part[0] for part in parts)
        root = linalg.cho_factor(kernel + noise * np.eye(runs))
        inverse = linalg.cho_solve(root, np.eye(runs))
        weights = inverse @ outcomes
        sizes = np.sum(outcomes * weights, axis=0) + 1e-12
        value = runs * np.log(sizes).mean() / 2 + np.log(np.diag(root[0])).sum()
        by_kernel = (inverse - runs / columns * (weights / sizes) @ weights.T) / 2
        slopes = [noise * np.trace(by_kernel)]
        scaled = by_kernel * kernel
        for own, *changes in parts:
            slopes += [np.sum(scaled / own * change) for change in changes]
        away = logs - start
        return value + prior_precision @ away**2 / 2, slopes + prior_precision * away

    bounds = np.log([(1e-8, 10), *[(1e-6, 1e3), (0.01, 10)] * len(distances)])
    options = {"maxfun": 60, "ftol": 1e-4}
    best = np.exp(optimize.minimize(misfit, start, jac=True, bounds=bounds, options=options).x)
    return best[0], best[1:].reshape(-1, 2)
