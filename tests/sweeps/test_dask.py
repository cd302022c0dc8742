"""A real scheduler and two workers on 127.0.0.1, each in a folder of its own."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import evosim
from tests.helpers import NOISE, steel, wait_until, write
from tests.simulation.test_survival import cut_back

LOCAL = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@pytest.fixture
def cluster():
    processes = []

    def start(folder, *words):
        Path(folder).mkdir()
        line = [sys.executable, "-m", "dask", *words, *LOCAL]
        processes.append(subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "address.json")
        note = Path("scheduler/address.json")
        address = json.loads(wait_until(lambda: note.exists() and note.read_text()))["address"]
        for name in ("one", "two"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_what_local_processes_do_even_when_a_worker_dies(cluster, command):
    address, client, workers = cluster
    write("costs.csv", "firm,b\nNorth,3\nSouth,5\n")
    scenario = steel(time=1500, cost__per_unit={"table": "costs.csv", "column": "b"})
    study = {"grid": {"scenario.cost.per_change": [0, 1]}, "replications": 4, "overrides": [NOISE]}
    local = evosim.sweep(scenario, **study)

    with ThreadPoolExecutor() as thread:
        remote = thread.submit(evosim.sweep, scenario, scheduler=client, output="s", **study)
        wait_until(lambda: list(Path("s").glob("*/trajectory.nc")))
        workers[0].kill()
        xr.testing.assert_identical(remote.result(), local)

    Path("costs.csv").unlink()
    Path("s/2/trajectory.nc").unlink()
    cut_back("s/5/trajectory.nc", 700)
    assert command("resume", "s", "--scheduler", address)[0] == 0
    xr.testing.assert_identical(evosim.load("s"), local)

    code, printed = command("sweep", "scenario.cost.scale=5,-5", "--scheduler", address, "-o", "t")
    assert (
        code == 1 and "run 1" in printed and list(evosim.load("t").status) == ["complete", "failed"]
    )


@pytest.fixture
def unstaffed():
    """A scheduler in this process, with no workers yet."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        # Closing waits this long for a scheduler that a test has closed already.
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        LocalCluster(n_workers=0, processes=False, scheduler_kwargs=scheduler, **local) as cluster,
        Client(cluster.scheduler_address, set_as_default=False, timeout=2) as client,
        ThreadPoolExecutor() as thread,
    ):
        study = {"grid": {"scenario.cost.per_change": [0, 1]}, "output": "s", "scheduler": client}
        yield cluster, lambda: thread.submit(evosim.sweep, "academic", **study)
        client.close()


def test_a_sweep_waits_for_workers(unstaffed, caplog):
    cluster, start = unstaffed
    sweep = start()
    wait_until(lambda: "Waiting for some" in caplog.text, 10)
    cluster.scale(1)
    assert list(sweep.result(60).status) == ["complete"] * 2


def test_a_closed_scheduler_is_explained(unstaffed, caplog):
    cluster, start = unstaffed
    sweep = start()
    wait_until(lambda: "Waiting for some" in caplog.text, 10)
    cluster.sync(cluster.scheduler.close)
    with pytest.raises(evosim.EvosimError, match="Lost touch with the Dask scheduler"):
        sweep.result(20)
    assert list(evosim.load("s").status) == ["pending"] * 2


def test_a_worker_of_another_format_is_refused(unstaffed, monkeypatch):
    cluster, start = unstaffed
    monkeypatch.setattr("evosim.trajectory.layout.FORMAT_VERSION", 1)  # what the worker reads
    cluster.scale(1)
    with pytest.raises(evosim.EvosimError, match="writes format version 1, not"):
        start().result(20)
    assert not list(Path("s").rglob("*.nc"))
