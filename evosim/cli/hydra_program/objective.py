"""The number that Optuna minimises or maximises, read from a stored run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario.reading import scalars

REDUCTIONS = ("mean", "sum", "min", "max")
MEASURES = ("hhi", "shares", "markups", "revenue", "costs", "consumer_surplus_change")


@dataclass(frozen=True)
class Objective:
    """`at` picks labels by dimension, and `reduce` makes one number of what is left."""

    measure: str
    reduce: str
    at: dict[str, Any]

    @classmethod
    def read(cls, settings: Mapping[str, Any]) -> "Objective":
        given = {key.removeprefix("objective."): value for key, value in settings.items()}
        measure = given.pop("measure", None)
        reduce = given.pop("reduce", "mean")
        at = {key[3:]: given.pop(key) for key in list(given) if key.startswith("at.")}
        if isinstance(given.get("at"), Mapping):
            at = given.pop("at") | at
        if given:
            raise ScenarioError(f"objective.{min(given)}: unknown key. Use measure, reduce or at.")
        if not measure:
            raise ScenarioError("Optuna needs a measure, as in objective.measure=price.")
        return cls(str(measure), scalars.choice(reduce, REDUCTIONS), at)

    def of(self, trajectory: Path) -> float:
        from evosim.sweeps.stored import load

        ds = load(trajectory)
        names = [*MEASURES, *(str(name) for name in ds.data_vars if ds[name].dtype.kind in "fiub")]
        if self.measure not in names:
            hint = suggestion(self.measure, names)
            raise ScenarioError(f"objective.measure: '{self.measure}' is unknown. {hint}")
        values = ds[self.measure] if self.measure in ds else getattr(ds.evosim, self.measure)()
        for dim, label in self.at.items():
            if dim not in values.dims:
                raise ScenarioError(
                    f"objective.at.{dim}: {self.measure} has only {listing(values.dims)}."
                )
            labels = values[dim].to_index().astype(str).tolist()
            known = {"first": 0, "last": -1} | {name: k for k, name in enumerate(labels)}
            if str(label) not in known:
                hint = suggestion(str(label), list(known))
                raise ScenarioError(f"objective.at.{dim}: '{label}' is unknown. {hint}")
            values = values.isel({dim: known[str(label)]})
        value = float(getattr(values, self.reduce)(skipna=False))
        if not math.isfinite(value):
            raise ScenarioError(
                f"objective: the {self.reduce} of {self.measure} is {value} in {trajectory}. "
                "Pick finite entries with objective.at."
            )
        return value


def print_best(folder: Path) -> None:
    results: Any = OmegaConf.load(folder / "optimization_results.yaml")
    settings = " ".join(f"{key}={value}" for key, value in results.best_params.items())
    print(f"Best value: {results.best_value:.6g}, with {settings}")
