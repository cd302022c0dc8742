"""Slurm, through scripts that stand in for it, and each worker's share of the cores."""

import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr

import evosim
from evosim.cli.hydra_program import launchers
from evosim.market.compiled import cores, workspace

SLURM = "hydra/launcher=submitit_slurm"


def grid(runs):
    values = ",".join(map(str, range(runs)))
    return "-m", "scenario=academic", f"scenario.cost.per_change={values}", "hydra.sweep.dir=s"


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Put the stand-ins first on the PATH. Each pause between questions counts as a minute."""
    home = tmp_path / "slurm"
    home.mkdir()
    script = Path(__file__).with_name("fake_slurm.py")
    for name in ("sbatch", "srun", "sacct"):
        (home / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "{script}" {name} "$@"\n')
        (home / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("FAKE_SLURM", str(home))
    pauses = []

    def sleep(seconds):
        pauses.append(seconds)
        assert len(pauses) < 30, "the wait does not end"

    clock = SimpleNamespace(sleep=sleep, monotonic=lambda: 60.0 * len(pauses))
    monkeypatch.setattr(launchers, "time", clock)
    return lambda fates: (home / "fates.json").write_text(json.dumps(fates))


def test_one_job_out_of_memory_costs_only_its_run_however_long_the_others_wait(slurm, command):
    slurm(
        {
            "1_0": ["RUNNING", "OUT_OF_MEMORY"],
            "1_1": ["PENDING"] * 6 + ["RUN", "COMPLETED"],
            "1_2": ["", "", "", "SILENT", "SILENT", "", "RUN", "COMPLETED"],
            "1_3": ["SUSPENDED", "SUSPENDED", "PREEMPTED", *["PENDING"] * 3, "RUN", "COMPLETED"],
        }
    )
    code, printed = command(*grid(4), SLURM)
    assert code == 1 and "3 complete, 1 failed" in printed
    assert printed.count("the database is down") == 1
    ds = evosim.load("s")
    assert list(ds.status) == ["failed", "complete", "complete", "complete"]
    assert "job 1_0 as OUT_OF_MEMORY" in ds.cause.values[0]
    alone = evosim.simulate("academic", ["scenario.cost.per_change=3"])
    xr.testing.assert_equal(evosim.load("s/3").price, alone.price)


def test_each_batch_is_submitted_and_each_ending_named(slurm, command):
    slurm({"1_0": ["STEP_OUT_OF_MEMORY"], "1_1": ["CANCELLED by 1000"], "2": ["TIMEOUT"]})
    assert command(*grid(3), SLURM, "hydra.sweeper.max_batch_size=2")[0] == 1
    causes = [Path(f"s/{k}/failure.txt").read_text() for k in range(3)]
    assert "out of memory" in causes[0] and "cancelled" in causes[1] and "out of time" in causes[2]
    assert not list(Path("s").rglob("*.nc"))


def test_slurm_chosen_in_a_file_runs_nothing_here(slurm, command):
    Path("my/hydra/launcher").mkdir(parents=True)
    Path("my/hydra/launcher/ours.yaml").write_text("defaults: [submitit_slurm]\npartition: long\n")
    slurm({"1_0": ["NODE_FAIL"], "1_1": ["FAILED"]})
    code, printed = command(*grid(2), "hydra/launcher=ours", "--config-dir", "my")
    assert code == 1 and "its node failed" in printed and "0 complete, 2 failed" in printed
    assert "--partition=long" in Path("slurm/1.job").read_text()
    assert not list(Path("s").rglob("*.nc"))


def test_a_rejection_is_passed_on_at_once_and_frees_the_folder(slurm, command):
    Path("slurm/rejection").write_text("sbatch: error: invalid partition specified: lnog")
    code, printed = command(*grid(2), SLURM)
    assert code == 1 and "started no job: sbatch: error: invalid partition" in printed
    assert launchers.time.monotonic() == 0 and not list(Path("s").rglob("*.nc"))
    assert command(*grid(2))[0] == 0


def test_a_machine_without_slurm_says_so(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    code, printed = command(*grid(2), SLURM)
    assert code == 1 and "srun" in printed and not Path("s/sweep.json").exists()


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores, with control groups in the test's folder."""
    monkeypatch.setattr(cores, "cores_by_affinity", lambda: 64)
    monkeypatch.setattr(cores, "GROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "member")
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)


def version_1(quota):
    return {
        "member": "3:memory:/a\n2:cpu,cpuacct:/outside/the/container\n",
        "cpu,cpuacct/cpu.cfs_quota_us": quota,
        "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    }


@pytest.mark.parametrize(
    ("files", "variables", "expected"),
    [
        ({}, {}, 64),
        ({"member": "0::/a/b", "a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, {}, 3),
        ({"member": "0::/", "cpu.max": "10000 100000"}, {}, 1),
        (version_1("400000\n"), {}, 4),
        (version_1("-1\n"), {}, 64),
        ({}, {"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
        ({}, {"SLURM_CPUS_ON_NODE": "128"}, 64),
    ],
)
def test_the_tightest_quota_holds(machine, monkeypatch, files, variables, expected):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert cores.allowed() == expected


def test_the_solver_takes_its_share(machine):
    def threads(asked):
        return workspace.allocate(1_000_000, 2, 0, asked).threads

    with cores.shared_among(16):
        assert (threads(0), threads(7)) == (4, 7)
    assert threads(0) == 64


SPY = """
import os, sys
if "serve()" in " ".join(sys.orig_argv) or "submitit.core._submit" in sys.orig_argv:
    os.sched_getaffinity = lambda _: range(64)
    from evosim.market.compiled import cores
    from evosim.sweeps import folder
    cores.MEMBERSHIP = folder.Path("none")
    def report(store):
        pools = [os.environ.get(f"{name}_NUM_THREADS") for name in ("OPENBLAS", "NUMBA", "MKL")]
        raise folder.EvosimError(f"pid {os.getpid()} has {cores.own()}, {pools}")
    folder.evolve = report
"""


@pytest.mark.parametrize(
    "words",
    [
        ["sweep", "scenario.cost.per_change=0,1,2", "-o", "s"],
        [*grid(2), "hydra/launcher=submitit_local"],
    ],
)
def test_workers_divide_the_quota(machine, command, monkeypatch, tmp_path, words):
    Path("sitecustomize.py").write_text(SPY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    monkeypatch.setenv("MKL_NUM_THREADS", "5")
    for name in ("OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    command(*words)
    reports = [note.read_text().split(" has ") for note in Path("s").glob("*/failure.txt")]
    assert len({pid for pid, _ in reports}) == 2
    assert {threads for _, threads in reports} == {"1, ['1', '1', '5']"}


def test_a_launcher_without_a_sweep_is_refused(command):
    code, printed = command("hydra/launcher=submitit_slurm", "hydra.run.dir=run")
    assert code and "Add -m" in printed and not list(Path().glob("run/*"))
