"""Warnings about a study: keys that change nothing or lose a calibration, and what its runs say."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.scenario import notices
from evosim.scenario.checks import idle_overrides
from evosim.scenario.configuration import Run
from evosim.sweeps.folder import SweepFolder, kept_warnings
from evosim.sweeps.study import Study

MOST_VALUES = 8  # of one key, to try before the study starts
MOST_WARNINGS = 20


def before(study: Study) -> list[str]:
    """Say what is known before any run starts, and return it."""
    with notices.gathered():
        found = [*study.first_warnings, *_idle_overrides(study), *_lost_base(study)]
        for key in _idle_keys(study):
            if not any(f"{key}.".startswith(f"{name}.") for name in map(_gist, found)):
                found.append(
                    f"{key} has no effect: the runs that differ in it get the same inputs."
                )
    for warning in dict.fromkeys(found):
        notices.say(warning)
    return found


def after(folder: SweepFolder, said_before: Iterable[str] = ()) -> None:
    """Say once what the runs had to say and `before` did not, whatever numbers they put in it."""
    said = set(map(_gist, said_before))
    runs = dict[str, tuple[str, list[int]]]()
    for index in range(len(folder.study.rows)):
        for warning in dict.fromkeys(kept_warnings(folder.trajectory(index))):
            gist = _gist(warning)
            if gist not in said:
                runs.setdefault(gist, (warning, []))[1].append(index)
    for warning, indices in list(runs.values())[:MOST_WARNINGS]:
        noun = "runs" if len(indices) > 1 else "run"
        notices.say(f"in {noun} {listing(indices)}, {warning}")
    if len(runs) > MOST_WARNINGS:
        notices.say("there are more warnings, in each run's warnings.json.")


def _gist(warning: str) -> str:
    """A warning without its numbers or its reason, so that alike ones compare equal."""
    return re.sub(r"(?<= )-?\d[\d.e+-]*", "#", warning.partition(" has no effect")[0])


def _values(study: Study, position: int) -> list[Any]:
    """A few of a key's distinct values, with both extremes."""
    column = [row[position] for row in study.rows]
    if all(isinstance(value, int | float) for value in column):
        values = sorted(set(column))
    else:
        values = list({id(value): value for value in column}.values())
        if all(isinstance(value, str) for value in values):
            values = list(dict.fromkeys(values))
    spread = np.linspace(0, len(values) - 1, min(len(values), MOST_VALUES)).round().astype(int)
    return [values[k] for k in spread]


def _idle_overrides(study: Study) -> list[str]:
    """The overrides that go wrong in any of some runs, or that do nothing in them all."""
    choices = [key for key, _ in study.fixed if key == "scenario"]
    found = []
    if len(choices) + ("scenario" in study.keys) > 1:
        found.append("scenario is given twice. Only the swept one counts, or else the last.")
    last = len(study.rows) - 1
    spread = np.linspace(0, last, MOST_VALUES).round().astype(int).tolist()
    common: list[str] | None = None
    for index in dict.fromkeys([0, last, *range(min(last, MOST_VALUES)), *spread]):
        with suppress(ScenarioError):  # that run fails, and says why
            configuration = study.configuration(index)
            keys = [key for key, _ in configuration.settings]
            found += [
                slip for at, slip in configuration.slips.items() if keys[at] not in study.keys
            ]
            if common is None or common:
                scenario = study.resolve(index).scenario
                idle = configuration.idle_overrides(scenario, study.tables_of(index))
                common = [
                    warning for warning in idle.values() if common is None or warning in common
                ]
    # A swept value may well be the scenario's own: it is there to label the run.
    usual = tuple(f"{key} has no effect, because {idle_overrides.ALREADY}" for key in study.keys)
    return found + [warning for warning in common or () if not warning.startswith(usual)]


def _idle_keys(study: Study) -> Iterator[str]:
    """A key that acts shows it at the first comparison, so this costs about one reading a key."""

    @cache
    def usual(index: int) -> bytes:
        return _fingerprint(study.resolve(index))

    for position, key in enumerate(study.keys):
        values = _values(study, position)
        last = len(study.rows) - 1
        with suppress(ScenarioError):  # a value that is refused has an effect
            if len(values) > 1 and all(
                _fingerprint(study.resolve_with(study.settings(k) | {key: value})) == usual(k)
                for k in dict.fromkeys([0, last, last // 2])
                for value in reversed(values)
            ):
                yield key


def _fingerprint(run: Run) -> bytes:
    """Of all that the solver is given, once shifts and defaults have had their say."""
    scenario = run.scenario
    digest = hashlib.blake2b(repr((run.options, scenario.names, scenario.time.labels)).encode())
    digest.update(b"" if scenario.initial is None else scenario.initial.tobytes())
    digest.update(repr([shift.start for shift in scenario.shifts if shift.surprise]).encode())
    for block in scenario.blocks():
        market = block.periods
        # Without a scale, the cost has no curve for its elasticity to bend.
        cost_elasticity = np.where(np.isinf(market.scale), 1.0, market.cost_elasticity)
        market = market._replace(cost_elasticity=cost_elasticity)
        rest = block.rest
        digest.update(repr(list(rest)).encode())
        for values in (*market, *(block.structures or ()), *rest.values()):
            digest.update(np.ascontiguousarray(values).tobytes())
        if not scenario.varying:
            break
    return digest.digest()


def _lost_base(study: Study) -> Iterator[str]:
    """Solve the base period under the fixed settings, then under each swept key by itself."""
    for name, source in study.sources.items():
        calibrated = "calibrated" in source.content or source.content.get("name") == "calibrated"
        if study.recalibrate or not calibrated:
            continue
        chosen = {"scenario": name} if "scenario" in study.keys else {}
        if _loses(study, name, chosen):
            culprits = [key for key, _ in study.fixed if key.startswith("scenario.")]
            culprits += [key for key in study.keys if key.startswith("scenario.")]
        else:
            culprits = [
                key
                for position, key in enumerate(study.keys)
                if key.startswith("scenario.")
                and any(_loses(study, name, chosen | {key: v}) for v in _values(study, position))
            ]
        if culprits:
            yield (
                f"with {listing(culprits)} as set here, the calibrated base year is lost: it no "
                "longer gives the observations. To calibrate again in each run, use "
                "`evosim sweep --recalibrate` or recalibrate=True."
            )


def _loses(study: Study, name: str, settings: Mapping[str, Any]) -> bool:
    from evosim.calibration import base_year  # imports numba, which is slow

    with suppress(ScenarioError):  # that run fails and says why, or has no base period
        if record := base_year.record_of(study.sources[name]):
            scenario = study.resolve_with(settings).scenario
            return base_year.is_lost(scenario, record, study.tables[name])
    return False
