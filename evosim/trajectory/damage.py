"""How many of a file's periods outlived a crash or an unfinished copy."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from evosim.market.catalogue import RESULTS
from evosim.scenario import notices
from evosim.trajectory import checksums, layout
from evosim.trajectory.netcdf import Header
from evosim.trajectory.raw import RawFile
from evosim.trajectory.stored_run import run_in

STRETCH_BYTES = 16_000_000


def good_periods(path: Path, file: BinaryIO, header: Header) -> int:
    """Search back from the end until a whole stretch is sound. `ValueError` if inputs are lost."""
    start, record = header.variables.record_layout
    size = file.seek(0, 2)
    if size < max(start, header.variables.fixed_end):
        raise ValueError("it is cut short, as by an unfinished copy")
    if not record.itemsize:
        return header.records
    last = good = min(header.records, (size - start) // record.itemsize)
    if not header.is_original:
        if good < header.records:
            raise ValueError("it is cut short, as by an unfinished copy")
        return good
    summed = checksums.are_in(header)
    while last:
        first = max(last - max(STRETCH_BYTES // record.itemsize, 1), 0)
        if summed:
            bad = checksums.failed(file, header, first, _read(file, header, first, last))
        else:
            before = max(first - 1, 0)
            bad = _impossible(path, header, before, _read(file, header, before, last))
            bad = bad[first - before :]
        if not bad.any():
            break
        good = first + int(bad.argmax())
        last = first
    if not good and _reaches_inputs(file, header):
        raise ValueError("its periods are wiped, and its inputs may be too. Run the scenario again")
    return good


def without_doubtful_end(raw: RawFile) -> RawFile:
    """Leave out a last period that has no checksum and ends in more zeros than the one before."""
    if checksums.are_in(raw.header) or raw.header.records < 2:
        return raw
    rows = raw.records[-2:].view(np.uint8).reshape(2, -1)
    before = np.trim_zeros(rows[0], "b").size
    last = np.trim_zeros(rows[1], "b").size
    if before - last < 8:  # a round number ends in up to seven zero bytes
        return raw
    notices.say(f"The last period in {raw.path} may be damaged, so it is solved again.")
    return RawFile(raw.path, raw.header.cut(raw.header.records - 1))


def _read(file: BinaryIO, header: Header, first: int, last: int) -> np.ndarray:
    start, record = header.variables.record_layout
    file.seek(start + first * record.itemsize)
    return np.frombuffer(file.read((last - first) * record.itemsize), record)


def _reaches_inputs(file: BinaryIO, header: Header) -> bool:
    if checksums.are_in(header):
        return not checksums.are_marked(file, header)
    file.seek(header.variables.fixed_end - 8)
    return bool(header.records) and not any(file.read(16))


def _impossible(path: Path, header: Header, first: int, records: np.ndarray) -> np.ndarray:
    """Without checksums: the records with a zero where the rest of the file proves another value.

    A sound file must open whole, so a zero that is merely odd does not count.
    """
    names = records.dtype.names or ()
    bad = np.asarray(~records.view(np.uint8).reshape(len(records), -1).any(axis=1))
    made = records["production"]
    previous = records["previous_production"]
    bad[:-1] |= _wiped(made[:-1], previous[1:])
    bad[1:] |= _wiped(previous[1:], made[:-1])
    total = "cumulative_production"
    if total in names:
        bad[1:] |= _wiped(records[total][1:], records[total][:-1])
    # Labels and inputs follow from the plan, which is slow to unfold: so only where one turns 0.
    suspect = [name for name in names if name not in RESULTS and _turns_zero(records[name])]
    if suspect:
        bad |= _off_plan(RawFile(path, header.cut(0)), first, records, suspect)
    return bad


def _zeros(values: np.ndarray) -> np.ndarray:
    return values[..., 0] == b"" if values.dtype.kind == "S" else values == 0


def _wiped(stored: np.ndarray, known: np.ndarray) -> np.ndarray:
    wiped = _zeros(stored) & (known != ("" if known.dtype == object else 0))
    return np.asarray(wiped.any(axis=tuple(range(1, wiped.ndim))))


def _turns_zero(values: np.ndarray) -> bool:
    zeros = _zeros(values)
    return bool((zeros[1:] > zeros[:-1]).any() if len(zeros) > 1 else zeros.any())


def _off_plan(raw: RawFile, first: int, records: np.ndarray, names: list[str]) -> np.ndarray:
    scenario = run_in(raw).scenario
    bad = np.zeros(len(records), bool)
    for block in scenario.blocks():
        low = max(block.first, first)
        high = min(block.last, first + len(records))
        if low < high:
            rows = slice(low - first, high - first)
            planned = layout.block_values(scenario, block)
            for name in planned.keys() & names:
                known = planned[name]
                known = known.astype(np.int64) if known.dtype.kind == "M" else known
                known = known if len(known) == 1 else known[low - block.first : high - block.first]
                bad[rows] |= _wiped(records[name][rows], known)
        if block.last >= first + len(records):
            break
    return bad
