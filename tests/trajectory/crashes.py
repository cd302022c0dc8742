"""Runs killed in the middle of a write, their files damaged further, then loaded and resumed."""

import itertools
import math
import os
import signal
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import evosim
from evosim.scenario import notices
from evosim.trajectory import files, netcdf, writer
from tests.generators import stocks
from tests.generators.families import Scenario

NOISE = {"target": "demand.quantity", "noise": {"sigma": 0.05, "persistence": 0.7}}
MARKETS: dict[str, Scenario] = {
    "plain": {
        "time": 20,
        "firms": 3,
        "commodities": 2,
        "demand": {"elasticity": 1.2, "quantity": 5000},
        "cost": {"per_unit": 4, "scale": 5, "per_change": 0.2},
        "shifts": {"noise": NOISE},
    },
    "foresight and storage": stocks.hourly_power(hours=9, foresight=4, replan=3),
}
HARMS = ("none", "zeroed", "hole", "cut short")
FAULTS = ("Periods lost", "Numbers changed", "Damage unreported")


def kill_in_write(scenario: Scenario, path: Path, write: int, share: float) -> bool:
    """Run in a fork, which is killed once `share` of that write is out. Whether it was."""
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code not in (0, -signal.SIGKILL):
            raise RuntimeError(f"The run ended with code {code} before it could be killed.")
        return bool(code)
    write_at = files.write_at
    writes = itertools.count()

    def fatal(file: BinaryIO, offset: int, data: Any) -> None:
        if path.exists() and next(writes) == write:
            # A kill does not split a count or a status, which lie within one page.
            write_at(file, offset, data[: int(share * len(data)) if len(data) > 12 else 0])
            os.kill(os.getpid(), signal.SIGKILL)
        write_at(file, offset, data)

    try:
        files.write_at = fatal
        writer.FLUSH_SECONDS = 0
        writer.SYNC_SHARE = math.inf
        evosim.simulate(scenario, output=path)
        os._exit(0)
    finally:
        os._exit(1)


def harm(path: Path, kind: str, random: np.random.Generator) -> tuple[int, int]:
    """Damage up to three periods at the end. Return how many were counted, and are untouched."""
    with path.open("rb") as file:
        header = netcdf.decode(file)
    start, record = header.variables.record_layout
    before = path.read_bytes()
    end = start + header.records * record.itemsize
    if kind == "none" or not header.records:
        return header.records, header.records
    at = int(random.integers(max(start, end - 3 * record.itemsize), end))
    stop = int(random.integers(at, end)) + 1 if kind == "hole" else len(before)
    after = before[:at] + (b"" if kind == "cut short" else bytes(stop - at) + before[stop:])
    path.write_bytes(after)
    changed = next((k for k in range(at, end) if after[k : k + 1] != before[k : k + 1]), end)
    return header.records, (changed - start) // record.itemsize


def trials(scenario: Scenario, count: int) -> Counter[str]:
    whole, found = evosim.simulate(scenario), Counter[str]()  # the forks inherit compiled code
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            path = Path(folder, f"{seed}.nc")
            random = np.random.default_rng(seed)
            # A period takes three writes, and the status two.
            write = int(random.integers(3 * whole.sizes["time"] + 2))
            found["Kills"] += kill_in_write(scenario, path, write, random.random())
            counted, intact = harm(path, HARMS[seed % len(HARMS)], random)
            with notices.gathered() as said:
                part = evosim.load(path)
                resumed = evosim.resume(path)
            kept = part.sizes["time"]
            found["Damaged tails"] += intact < counted
            found["Periods lost"] += max(intact - kept, 0)
            same = part.equals(whole.isel(time=slice(kept))) if kept else True
            found["Numbers changed"] += not (same and resumed.identical(whole))
            found["Damage unreported"] += intact < counted and len(said) != 2
            path.unlink()
    return found
