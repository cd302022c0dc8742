"""A sweep's keys, ranked by their share of a result's variance (docs/topics/drivers.md)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from evosim.analysis.influence import design, variance
from evosim.analysis.influence.design import Key
from evosim.analysis.influence.outcomes import chosen, outcome
from evosim.analysis.runs import flattened_with, is_seed, settings
from evosim.errors import listing

COLUMNS = ["effect", "low", "high", "alone", "direction"]
ROUNDING = 1e-8  # a result that moves by less than this share of its size is constant


def drivers(
    ds: xr.Dataset, values: str | xr.DataArray, selection: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each key that varies. Raises ValueError if the runs cannot rank them."""
    if not settings(ds):
        raise ValueError("Only a sweep has drivers: they compare its runs.")
    ds, data = flattened_with(ds, chosen(ds, values, selection))
    data, subject = outcome(ds, data)
    used, outcomes, cautions = _usable(ds, data)
    keys = [
        Key.read(name, column.values[used], is_seed(ds, name))
        for name, column in settings(ds).items()
    ]
    fixed = [key.name for key in keys if key.levels == 1]
    keys = [key for key in keys if key.levels > 1]
    if not keys:
        raise ValueError("These runs all have the same settings, so no key can be ranked.")
    moves = np.ptp(outcomes, axis=0) > ROUNDING * abs(outcomes).max(axis=0)
    if moves.any():
        frame = _ranked(keys, stats.zscore(outcomes[:, moves]), subject)
    else:
        frame = pd.DataFrame(0.0, [key.name for key in keys], COLUMNS)
        method = f"No key has an effect: {subject} is the same in all {len(outcomes):,} runs."
        frame.attrs = {"method": method, "runs": len(outcomes), "explained": 1.0, "confounded": []}
    cautions += _weaknesses(frame)
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
    notes = []
    if moves.sum() > 1:
        notes.append(f"Shares are the mean over {moves.sum():,} series, each in its own unit.")
    notes += [f"{name} has one value here." for name in fixed]
    frame.attrs["method"] = " ".join([frame.attrs["method"], *notes, *cautions])
    frame = frame.astype({"direction": int}).rename_axis("key")
    return frame.sort_values("effect", ascending=False, kind="stable")


def _weaknesses(ranking: pd.DataFrame) -> list[str]:
    found = [
        f"{listing(group)} vary together, so these runs cannot tell their effects apart. "
        "Each is shown with the effect of them all."
        for group in ranking.attrs["confounded"]
    ]
    explained = ranking.attrs["explained"]
    if explained < 0.8:
        found.append(
            f"The keys explain only {int(100 * explained)}% of the variance, so the "
            "ranking is rough. More runs would sharpen it."
        )
    return found


def _usable(ds: xr.Dataset, data: xr.DataArray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Which runs count, their outcomes, and a word on what was left out."""
    runs = ds.sizes["run"]
    done = ds["status"].values == "complete" if "status" in ds.variables else np.ones(runs, bool)
    outcomes = data.transpose("run", ...).values.reshape(runs, data.size // max(1, runs))
    known = np.isfinite(outcomes)
    some = known[done].any(axis=0)
    every = known[done].all(axis=0)
    columns = every if every.any() else some
    used = done & known[:, columns].all(axis=1) & columns.any()
    cautions = [
        f"Left out: {count:,} of {whole:,} {what}."
        for count, whole, what in (
            ((~done).sum(), runs, "runs, which failed or are unfinished"),
            ((done & ~used).sum(), runs, "runs, which lack these values"),
            ((some & ~columns).sum(), some.sum(), "series, which some runs lack"),
        )
        if count
    ]
    if used.sum() < 2:
        few = f"Too few runs to rank keys: {used.sum()} can be used."
        raise ValueError(" ".join([few, *cautions]))
    return used, outcomes[used][:, columns], cautions


def _ranked(keys: list[Key], outcomes: np.ndarray, subject: str) -> pd.DataFrame:
    runs = len(outcomes)
    names = [key.name for key in keys]
    keys, outcomes = design.without_copies(keys, outcomes)
    # A seed of its own for each run can be seen only in what the other keys leave unexplained.
    many = max(design.FEW, 0.75 * len(outcomes))
    seeds = (key.name for key in keys if key.is_seed and key.levels > many)
    lone_seed = next(seeds, None) if len(keys) > 1 else None
    keys = [key for key in keys if key.name != lone_seed]
    factors = design.factors(keys)
    shares, how, sampling = _shares(keys, factors, outcomes, is_noisy=bool(lone_seed))
    effect = shares.total
    rest = shares.unexplained if shares.unexplained > 1e-12 else 0.0
    # What is unexplained may be any key's. Then come the errors of the fit, and of the sample.
    most_rest = rest * (1 + 3 / shares.points**0.5)  # the unexplained share is itself an estimate
    fit_error = 4 * np.sqrt(effect * rest / shares.points)
    margin = most_rest + fit_error + sampling * effect * (1 - effect)
    least, most = _with_other_seeds(factors, shares)
    low = (least - margin).clip(0, 1)
    high = (most + margin).clip(0, 1)
    rows: dict[str, tuple[float, ...]] = dict.fromkeys(names, (0.0,) * len(COLUMNS))
    for k, factor in enumerate(factors):
        clear = len(factor) == 1 and factor[0].places is not None
        clear = clear and shares.alone[k] > max(4 * rest / shares.points, 0.01 * effect[k], 1e-12)
        sign = _direction(shares.curves[k]) if clear and effect[k] > margin[k] else 0
        lowest = low[k] if len(factor) == 1 else 0.0
        rows |= {key.name: (effect[k], lowest, high[k], shares.alone[k], sign) for key in factor}
    if lone_seed:
        rows[lone_seed] = rest, 0.0, min(1, most_rest), rest, 0
    frame = pd.DataFrame.from_dict(rows, "index", columns=COLUMNS).round(12)
    used = shares.runs if shares.runs < len(outcomes) else runs
    drawn = f" drawn from {runs:,}" if used < runs else ""
    frame.attrs = {
        "method": f"Each key's share of the variance of {subject} over {used:,} runs{drawn}, "
        f"with its interactions, {how}.",
        "runs": used,
        "explained": 1 - float(rest),
        "confounded": [[key.name for key in factor] for factor in factors if len(factor) > 1],
    }
    return frame


def _shares(
    keys: list[Key], factors: list[list[Key]], outcomes: np.ndarray, is_noisy: bool
) -> tuple[variance.Shares, str, float]:
    """The shares, words for how they were found, and the size of their sampling error."""
    distinct = design.combined(keys).max() + 1
    needed = 2 * len(keys) + 4
    # A grid's cells would each take their noise for signal, so a surrogate is then preferred.
    if not (is_noisy and distinct >= needed):
        exact = variance.on_grid(factors, outcomes)
        if exact:
            return exact, "from every combination of the keys' values", 0.0
    if distinct < needed:
        raise ValueError(
            f"Too few runs to rank {len(keys)} keys: {distinct} have different "
            f"settings, and it takes a full grid or at least {needed}. Sweep more samples."
        )
    shares = variance.on_surrogate(factors, outcomes)
    how = "estimated by a Gaussian process that was tested on runs left out"
    return shares, how, 4 / shares.points


def _with_other_seeds(factors: list[list[Key]], shares: variance.Shares) -> np.ndarray:
    """The least and the most of each share, as a few seeds give the noise's variance roughly."""
    ends = [shares.total]
    for k, (key, *others) in enumerate(factors):
        if key.is_seed and not others:
            noise = shares.total[k]
            joint = shares.total - shares.alone
            noisy = np.minimum(joint, joint[k])  # at most this much of a share is due to noise
            for ratio in key.levels / stats.chi2.ppf([0.025, 0.975], key.levels - 1):
                for part in (noisy, np.zeros_like(noisy)):
                    part[k] = noise
                    ends.append((shares.total + (ratio - 1) * part) / (1 + (ratio - 1) * noise))
    return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


def _direction(curves: np.ndarray) -> int:
    """The way that all the series move which the key moves much; 0 if they turn, or disagree."""
    travel = abs(np.diff(curves, axis=0)).sum(axis=0)
    moved = travel > 0.1 * travel.max()
    net = (curves[-1] - curves[0])[moved] / travel[moved]
    return int((net > 0.8).all()) - int((net < -0.8).all())
