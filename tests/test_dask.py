"""A real scheduler and two workers on 127.0.0.1, each in a folder of its own."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client

import evosim
from tests.helpers import NOISE, steel, wait_until, write
from tests.test_survival import cut_back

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
