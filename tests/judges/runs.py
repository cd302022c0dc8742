"""Runs a scenario, and has every accepted period and any stop judged."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import evosim
from tests.judges import equilibrium, existence, periods
from tests.judges.periods import Period


class Verdict(NamedTuple):
    iterations: list[int]
    objection: str | None  # to a period that was accepted
    stop: str | None  # evosim's message
    proof: str | None  # that it had to stop


def judge(scenario: Any) -> Verdict:
    markets = periods.read(scenario)
    stop = None
    start = markets[0].without_costs_of_change() if markets[0].previous is None else None
    try:
        run = evosim.simulate(scenario)
    except evosim.ScenarioError as error:
        return Verdict([], None, str(error), _first_proof(start, *markets))
    except evosim.EquilibriumError as error:
        assert error.trajectory is not None
        run = error.trajectory
        stop = str(error)
    if not (solved := run.sizes.get("time", 0)):
        return Verdict([], None, stop, _first_proof(start, _first_period(markets[0], run)))
    outputs = run.production.values
    markets[0] = _first_period(markets[0], run)
    markets[1 : solved + 1] = map(Period.after, markets[1:], outputs)
    objection = next(_objections(start, markets[:solved], run), None)
    proof = existence.disproof(markets[solved]) if stop else None
    return Verdict(run.iterations.values.tolist(), objection, stop, proof)


def _first_period(first: Period, run: xr.Dataset) -> Period:
    """The default `initial` is a result, which a run has only once it is solved."""
    known = "initial" in run and np.isfinite(run.initial.values).all()
    return first.after(run.initial.values) if first.previous is None and known else first


def _first_proof(start: Period | None, *markets: Period) -> str | None:
    if start and (proof := existence.disproof(start)):
        return f"{proof}, for the default initial"
    return next(filter(None, map(existence.disproof, markets)), None)


def _objections(start: Period | None, markets: list[Period], run: xr.Dataset) -> Iterator[str]:
    if start:
        x = run.initial.values
        if found := equilibrium.objection(start, x, start.price(x.sum(axis=0))):
            yield f"the default initial: {found}"
    outputs = run.production.values
    prices = run.price.values
    charges = [run[name].values for name in ("shadow_price", "shared_price") if name in run]
    for k, market in enumerate(markets):
        hint = np.concatenate([[], *(each[k].ravel() for each in charges)])
        if found := equilibrium.objection(market, outputs[k], prices[k], hint):
            yield f"period {k + 1}: {found}"
