"""Crashes, disks without locks, records too large to write, and Ctrl-C inside OSQP."""

import errno
import fcntl
import math
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import evosim
from evosim.trajectory import damage, files, layout, netcdf, writer
from evosim.trajectory.reader import read_header
from evosim.vi.polyhedron import PolyhedralL1
from tests.helpers import NOISE, ROOT, steel
from tests.trajectory import crashes

RUN, FIXTURES = Path("run.nc"), ROOT / "tests/fixtures"
OLD = ["v1/interrupted.nc", "v1/structure.nc", "v2/mid_plan.nc"]


def spoil(path, how, records):
    """Zero or cut off that many records' worth of bytes at the end."""
    header = read_header(path)
    start, record = header.variables.record_layout
    lost = math.ceil(records * record.itemsize)
    kept = path.read_bytes()[: start + header.records * record.itemsize - lost]
    path.write_bytes(kept + bytes(lost if how == "zeroed" else 0))


@pytest.mark.parametrize("how", ["zeroed", "cut"])
@pytest.mark.parametrize(("records", "good"), [(0.01, 19), (1, 19), (7.5, 12), (20, 0)])
def test_a_run_goes_on_from_its_last_good_period(how, records, good, caplog, monkeypatch):
    monkeypatch.setattr(damage, "STRETCH_BYTES", 1000)
    whole = evosim.simulate(steel(time=[f"{k}é" for k in range(20)]), [NOISE], RUN)
    spoil(RUN, how, records)
    part = evosim.load(RUN)
    xr.testing.assert_equal(part, whole.isel(time=slice(good)))
    assert part.status == "interrupted" and f"{good} of 20" in part.cause
    xr.testing.assert_identical(evosim.resume(RUN), whole)
    assert ["damaged" in message for message in caplog.messages] == [True, True]


def test_a_status_that_outran_its_count_is_not_believed():
    whole = evosim.simulate(steel(), output=RUN)
    with RUN.open("r+b") as file:
        files.write_at(file, netcdf.RECORD_COUNT_AT, (1).to_bytes(4))
    xr.testing.assert_identical(evosim.resume(RUN), whole)


@pytest.mark.parametrize("how", ["zeroed", "cut"])
def test_damage_that_reaches_the_inputs_is_refused(how):
    evosim.simulate(steel(), output=RUN)
    spoil(RUN, how, 4.5)
    with pytest.raises(evosim.TrajectoryError, match=r"wiped|cut short"):
        evosim.resume(RUN)


def test_a_sweep_mends_a_damaged_run(caplog):
    whole = evosim.load(Path(shutil.copytree(FIXTURES / "v1/sweep", "s"), "0"))
    spoil(Path("s/0/trajectory.nc"), "zeroed", 1)
    assert evosim.load("s").status[0] == "interrupted" and "damaged" in caplog.text
    with pytest.warns(RuntimeWarning, match="above 0"):  # its second run has a bad setting
        mended = evosim.resume("s", workers=1)
    assert mended.status[0] == "complete"
    np.testing.assert_allclose(mended.production[0], whole.production, rtol=1e-9)


@pytest.mark.parametrize("name", OLD)
@pytest.mark.parametrize(
    ("how", "records"), [("zeroed", 1), ("zeroed", 0.6), ("zeroed", 0.2), ("cut", 0.1)]
)
def test_files_without_checksums_are_mended_too(name, how, records, caplog):
    stored = evosim.load(FIXTURES / name).sizes["time"]
    whole = evosim.resume(shutil.copy(FIXTURES / name, "whole.nc"))
    assert not caplog.messages
    spoil(Path(shutil.copy(FIXTURES / name, RUN)), how, records)
    if (how, records) == ("zeroed", stored):  # nothing shows where in the inputs the zeros began
        with pytest.raises(evosim.TrajectoryError, match="inputs may be too"):
            evosim.resume(RUN)
        return
    assert evosim.load(RUN).sizes["time"] == stored - 1 and "damaged" in caplog.text
    # The release solved the spoiled period by other steps.
    mended, whole = (ds.drop_vars("iterations") for ds in (evosim.resume(RUN), whole))
    xr.testing.assert_allclose(mended, whole, rtol=1e-8, atol=1e-8)


@pytest.fixture
def without_checksums(monkeypatch):
    monkeypatch.setattr(writer.checksums, "MARK", b"")
    monkeypatch.setattr(writer.checksums, "room", lambda periods: 0)
    monkeypatch.setattr(writer.checksums, "are_in", lambda header: False)


def test_true_zeros_are_no_damage(without_checksums, caplog):
    shifts = {"shut": {"target": "capacity", "firm": "South", "start": 2028, "times": 0}}
    ds = evosim.simulate(steel(capacity=500, shifts=shifts), output=RUN)
    assert RUN.read_bytes().endswith(bytes(16))
    assert ds.sizes["time"] == 4 and ds.status == "complete" and not caplog.messages


def test_a_last_period_in_doubt_is_solved_again(caplog):
    whole = evosim.resume(shutil.copy(FIXTURES / "v2/mid_plan.nc", "whole.nc"))
    spoil(Path(shutil.copy(FIXTURES / "v2/mid_plan.nc", RUN)), "zeroed", 0.09)
    xr.testing.assert_allclose(evosim.resume(RUN), whole, rtol=1e-8, atol=1e-8)
    assert "may be damaged" in caplog.text


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("market", crashes.MARKETS)
def test_a_sample_of_the_crash_benchmark(market):
    found = crashes.trials(crashes.MARKETS[market], 4)
    assert found["Kills"] and found["Damaged tails"] and not any(map(found.get, crashes.FAULTS))


def test_records_are_synced_before_they_are_counted(monkeypatch):
    events, write_at = [], files.write_at

    def noted(file, offset, data):
        events.append("count" if offset == netcdf.RECORD_COUNT_AT else "write")
        write_at(file, offset, data)

    monkeypatch.setattr(files, "write_at", noted)
    monkeypatch.setattr(files, "sync", lambda file: events.append("sync"))
    evosim.simulate(steel(time=2100), [NOISE], RUN)
    assert {events[k - 1] for k, event in enumerate(events) if event == "count"} == {"sync"}


def test_a_slow_disk_is_synced_seldom(monkeypatch):
    syncs = []
    monkeypatch.setattr(files, "sync", syncs.append)
    monkeypatch.setattr(writer.time, "monotonic", lambda: 10.0 * len(syncs) + next(ticks) / 10)
    ticks = iter(range(10**9))
    assert evosim.simulate(steel(time=300), output=RUN).sizes["time"] == 300
    assert len(syncs) == 2  # the first periods and the rest


def failing(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("lack", [errno.ENOSYS, errno.ENOLCK, 524, "fcntl", "fsync"])
def test_a_disk_that_lacks_something_works_with_one_warning(lack, monkeypatch, caplog):
    files._warn_once.cache_clear()
    if lack == "fcntl":
        monkeypatch.setitem(sys.modules, "fcntl", None)
        monkeypatch.delattr("mmap.PROT_READ")
        monkeypatch.setattr("evosim.trajectory.raw.WHOLE_BYTES", 0)
    elif lack == "fsync":
        monkeypatch.setattr(os, "fdatasync", failing(errno.EINVAL), raising=False)
    else:
        monkeypatch.setattr(fcntl, "flock", failing(lack))
    xr.testing.assert_identical(evosim.simulate(steel(), output=RUN), evosim.simulate(steel()))
    shutil.copy(FIXTURES / "v1/interrupted.nc", "old.nc")
    assert evosim.load("old.nc").status == "interrupted"
    assert evosim.resume("old.nc").status == "complete"
    (warning,) = caplog.messages
    assert ("cannot confirm" if lack == "fsync" else "cannot be locked") in warning


def test_a_failed_sync_is_a_failed_write(monkeypatch):
    monkeypatch.setattr(os, "fdatasync", failing(errno.EIO), raising=False)
    with pytest.raises(evosim.TrajectoryError, match="Cannot write"):
        evosim.simulate(steel(), output=RUN)


def test_a_record_over_2_gib_is_refused_before_anything_is_written(monkeypatch):
    """As with 100,000 firms and 900 shifting constraints, which take seconds just to set up."""
    huge = layout.Variable(("time", "a", "b"), np.empty((0, 2**14, 2**14)), "")
    variables = layout.variables
    monkeypatch.setattr(layout, "variables", lambda scenario: variables(scenario) | {"huge": huge})
    with pytest.raises(evosim.TrajectoryError, match=r"2\.00 GiB.*are huge"):
        evosim.simulate(steel(), output=RUN)
    assert not list(Path().iterdir())


def test_osqp_swallows_no_interrupt():
    """Signals come from another process, at any moment of a loop that is mostly OSQP."""
    random = np.random.default_rng(0)
    term = PolyhedralL1(random.normal(size=(40, 30)), 1.0, 0.1)
    term.prox(np.ones(30), 1.0)
    sender = (
        "import os, sys, time\n"
        f"for _ in sys.stdin: time.sleep(0.003); os.kill({os.getpid()}, 2); print(flush=True)"
    )
    received, pipe = [], subprocess.PIPE
    before = signal.signal(signal.SIGINT, lambda *_: received.append(1))
    try:
        with subprocess.Popen([sys.executable, "-c", sender], 0, stdin=pipe, stdout=pipe) as child:
            os.set_blocking(child.stdout.fileno(), False)
            for _ in range(40):
                child.stdin.write(b"\n")
                while not child.stdout.read(1):
                    assert np.isfinite(term.prox(10 * random.normal(size=30), 1.0)).all()
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(received) == 40


@pytest.mark.parametrize("output", [None, "kept"])
def test_only_a_sweep_that_is_kept_waits_for_the_disk(output, monkeypatch, tmp_path):
    Path("sitecustomize.py").write_text(  # the workers find it on their path
        f"import os; os.fsync = os.fdatasync = lambda _: open({str(tmp_path / 'synced')!r}, 'w')"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    ds = evosim.sweep(steel(), {"scenario.cost.per_unit": [3, 4]}, output=output, workers=1)
    assert (ds.status == "complete").all()
    assert (tmp_path / "synced").exists() == bool(output)
