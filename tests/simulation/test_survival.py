"""Real kills, a real write limit, and resuming from the folder alone."""

import random
import resource
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr

import evosim
from evosim.trajectory import netcdf
from evosim.trajectory.reader import read_header
from tests.helpers import NOISE, started, steel, wait_until, write

LONG = ["scenario.time=12000", "scenario.initial=equilibrium", NOISE]


@pytest.fixture(scope="module")
def unbroken():
    return evosim.simulate("evolving", LONG)


def written(path):
    return read_header(Path(path)).records if Path(path).exists() else 0


def assert_is_start_of(whole, path):
    part = evosim.load(path)
    xr.testing.assert_equal(part, whole.isel(time=slice(part.sizes["time"])))
    return part


@pytest.mark.parametrize(("how", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_kills_at_random_moments_lose_nothing(unbroken, command, how, code):
    moments, done = random.Random(int(how)), 0
    for words in ([*LONG, "hydra.run.dir=run"], ["resume", "run"], ["resume", "run"]):
        with started(
            *words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
        ) as process:
            wait_until(lambda before=done: written("run/trajectory.nc") > before)
            time.sleep(moments.uniform(0, 0.15))
            process.send_signal(how)
            assert "Traceback" not in process.communicate()[0] and process.returncode == code
        part = assert_is_start_of(unbroken, "run")
        assert part.status == "interrupted" and done < part.sizes["time"] < 12000
        done = part.sizes["time"]
    assert command("resume", "run")[0] == 0
    xr.testing.assert_identical(evosim.load("run"), unbroken)
    assert "already complete" in command("resume", "run")[1]


def test_a_full_disk_keeps_whole_periods(unbroken):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_003, 2_000_003))

    with started(*LONG, "hydra.run.dir=run", preexec_fn=limit) as process:
        printed = process.communicate()[0]
    assert process.returncode == 1 and "Cannot write" in printed and "Traceback" not in printed
    part = assert_is_start_of(unbroken, "run")
    assert part.sizes["time"] > 1000 and "Cannot write" in part.cause
    xr.testing.assert_identical(evosim.resume("run"), unbroken)


def test_a_running_file_can_be_read_but_not_written(unbroken):
    with started(*LONG, "hydra.run.dir=run") as process:
        try:
            wait_until(lambda: written("run/trajectory.nc"))
            assert_is_start_of(unbroken, "run")
            process.send_signal(signal.SIGSTOP)
            assert evosim.load("run").status == "running"
            with pytest.raises(evosim.TrajectoryError, match="Another process"):
                evosim.resume("run")
        finally:
            process.kill()


def cut_back(path, periods):
    """Leave a file as a kill after that many periods would."""
    header = read_header(Path(path))
    with Path(path).open("r+b") as file:
        file.seek(netcdf.RECORD_COUNT_AT)
        file.write(periods.to_bytes(4))
        file.seek(header.text_at["status"][0])
        file.write(b"running\0")
        start, record = header.variables.record_layout
        file.truncate(start + periods * record.itemsize + 11)


@pytest.mark.parametrize("periods", [0, 1, 3])
@pytest.mark.parametrize(
    "labels", ["2025 2026 2027 2028", "a b c 007", "2025-01-31 2025-02-01 2025-03-01 2026-01-01"]
)
def test_resuming_needs_neither_the_scenario_nor_its_tables(periods, labels):
    labels = labels.split()
    write("costs.csv", "time,b\n" + "".join(f"{t},{k + 2}\n" for k, t in enumerate(labels)))
    ramp = {"r": {"target": "cost.per_unit", "firm": "South", "start": labels[1], "ramp": 9}}
    costs = {"table": "costs.csv", "column": "b"}
    scenario = steel(time=labels, cost__per_unit=costs, cost__per_change=0.2, shifts=ramp)
    whole = evosim.simulate(scenario, [NOISE], "run.nc")
    Path("costs.csv").unlink()
    cut_back("run.nc", periods)
    assert evosim.load("run.nc").sizes["time"] == periods
    xr.testing.assert_identical(evosim.resume("run.nc"), whole)


SWEEP = ["scenario.time=4000", NOISE, "scenario.seed=0,1,2,3"]


@pytest.fixture(scope="module")
def unbroken_sweep():
    return evosim.sweep("evolving", {"scenario.seed": range(4)}, overrides=SWEEP[:2])


def writer_of(process, folder):
    """The process, among our child's children, that has a file of this run open."""
    if not Path("/proc").is_dir():
        pytest.skip("finding a file's writer needs /proc")
    for child in psutil.Process(process.pid).children(recursive=True):
        with suppress(OSError):
            opened = [link.resolve() for link in Path(f"/proc/{child.pid}/fd").iterdir()]
            if any(path.parent == Path(folder).resolve() for path in opened):
                return child
    return None


def test_a_dead_worker_costs_only_its_run(unbroken_sweep, command):
    with started("sweep", *SWEEP, "-o", "s", "--workers=2") as process:
        wait_until(lambda: written("s/1/trajectory.nc"))
        writer_of(process, "s/1").kill()
        printed = process.communicate()[0]
    assert process.returncode == 1 and "run 1 (scenario.seed=1): Its worker died" in printed
    ds = evosim.load("s")
    assert list(ds.status) == ["complete", "failed", "complete", "complete"]
    assert "worker died" in ds.cause[1].item() and ds.price[1, 0].notnull().all()
    untouched = Path("s/0/trajectory.nc").stat().st_mtime_ns
    assert command("resume", "s")[0] == 0
    assert Path("s/0/trajectory.nc").stat().st_mtime_ns == untouched
    xr.testing.assert_identical(evosim.load("s"), unbroken_sweep)


def test_a_dead_workers_next_run_goes_to_another():
    lengths = "scenario.time=1000000," + ",".join(map(str, range(1, 20)))
    with started("sweep", lengths, "-o", "s", "--workers=1") as process:
        wait_until(lambda: written("s/0/trajectory.nc"))
        writer_of(process, "s/0").kill()
        assert "19 complete, 1 failed" in process.communicate()[0]
    assert list(evosim.load("s").status) == ["failed"] + ["complete"] * 19


@pytest.mark.parametrize(("launcher", "statuses"), [("joblib", 0), ("submitit_local", 1)])
def test_a_launchers_dead_job_does_not_stop_the_rest(launcher, statuses):
    jobs = ["hydra.launcher.n_jobs=2"] * (launcher == "joblib")
    with started("-m", *SWEEP, "hydra.sweep.dir=s", f"hydra/launcher={launcher}", *jobs) as process:
        wait_until(lambda: written("s/0/trajectory.nc"))
        writer_of(process, "s/0").kill()
        printed = process.communicate()[0]
    assert process.returncode == statuses, printed
    assert (
        list(evosim.load("s").status) == ["failed" if statuses else "complete"] + ["complete"] * 3
    )


def test_a_killed_sweep_resumes_from_its_folder_alone(unbroken_sweep):
    with started("sweep", *SWEEP, "-o", "s", "--workers=1") as process:
        wait_until(lambda: written("s/1/trajectory.nc"))
        workers = psutil.Process(process.pid).children()
        process.kill()
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert list(evosim.load("s").status) == ["complete", "interrupted", "pending", "pending"]
    shutil.move("s", "moved")
    xr.testing.assert_identical(evosim.resume("moved"), unbroken_sweep)
