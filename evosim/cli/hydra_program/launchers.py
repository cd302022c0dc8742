"""Sees a launcher's jobs through. Left alone, Hydra gives up on all of them when one dies."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from hydra.core.utils import JobReturn, JobStatus

from evosim.cli.hydra_program import private_api, slurm
from evosim.errors import EvosimError, counted
from evosim.market.compiled import cores
from evosim.sweeps.execution import execute
from evosim.sweeps.folder import MANIFEST, SweepFolder

PAUSES = (0.5, 30.0)  # least and most seconds between questions; they grow with the wait
_JOBLIB = "hydra_plugins.hydra_joblib_launcher."
_SUBMITIT = "hydra_plugins.hydra_submitit_launcher."


@contextmanager
def supervised(folder: SweepFolder) -> Iterator[None]:
    """Supervise whichever launcher Hydra composes within this block."""
    supervisors: list[_Supervisor] = []

    def supervise(make_launcher: Callable[[], Any], setup: dict[str, Any]) -> _Supervisor:
        supervisor = _Supervisor(folder, setup)
        supervisors.append(supervisor)  # first, so that it recovers from a faulty launcher too
        supervisor.launcher = make_launcher()
        return supervisor

    try:
        with private_api.launchers_wrapped(supervise):
            yield
    except Exception as error:
        if not supervisors:
            raise
        supervisors[-1].recover(error)


class _Supervisor:
    """Stands between Hydra's sweeper and its launcher."""

    launcher: Any

    def __init__(self, folder: SweepFolder, setup: dict[str, Any]) -> None:
        self.setup = setup
        hydra = setup["config"].hydra
        self.settings = hydra.launcher
        self.kind = str(hydra.launcher._target_)
        self.is_grid = hydra.sweeper._target_.endswith(".BasicSweeper")
        self.folder = folder
        self.claimed = self.is_grid  # a search claims its folder with its first batch
        self.started = False

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Any:
        self.claimed = True
        task = partial(
            _on_its_share, self.setup["task_function"], self._side_by_side(job_overrides)
        )
        self.launcher.setup(**self.setup | {"task_function": task})
        launch = partial(self.launcher.launch, job_overrides, initial_job_idx=initial_job_idx)
        with _environment(cores.single_threaded()):
            if not self.kind.startswith(_SUBMITIT):
                self.started = True
                return launch()
            with private_api.submitit_jobs_awaited_by(partial(self._wait, initial_job_idx)):
                return launch()

    def _wait(self, first: int, submitted: list[Any]) -> list[JobReturn]:
        """The results of submitit's jobs, which are the runs from `first` on."""
        self.started = True
        jobs = dict(enumerate(submitted, first))
        results = {k: self._result(k, jobs[k], cause) for k, cause in _endings(jobs)}
        return [results[k] for k in jobs]

    def _side_by_side(self, jobs: Sequence[Any]) -> int:
        """How many of these jobs share one allowance of cores."""
        if self.kind.startswith(_JOBLIB):
            asked = self.settings.n_jobs or 1  # -1 is every core, -2 all but one
            return min(len(jobs), asked if asked > 0 else max(1, cores.allowed() + 1 + asked))
        return len(jobs) if self.kind.endswith(".LocalLauncher") else 1

    def _result(self, index: int, job: Any, cause: str) -> JobReturn:
        if not cause:
            try:
                return job.results()[0]
            except RuntimeError:  # submitit's own errors, which quote a whole log
                cause = f"Job {job.job_id} ended with an error."
        cause += f" Its logs are in {job.paths.folder}."
        _say(f"run {index}: {cause}")
        self.folder.record(index, cause)
        # A grid's sweeper would stop at a failed job. Other sweepers must learn of it.
        result = JobReturn(status=JobStatus.COMPLETED if self.is_grid else JobStatus.FAILED)
        result.return_value = None if self.is_grid else EvosimError(cause)
        return result

    def recover(self, error: Exception) -> None:
        """Finish a grid that was to run on this machine anyway. Otherwise, raise."""
        reason = str(error).strip() or type(error).__name__
        if self.claimed and not self.started:
            (self.folder.path / MANIFEST).unlink(missing_ok=True)  # frees the folder
        if isinstance(error, EvosimError) or not self.claimed:
            raise error
        if not self.started:
            raise EvosimError(f"The launcher started no job: {reason}") from None
        if not (self.is_grid and self.kind.startswith(_JOBLIB)):
            raise EvosimError(
                f"The sweep stopped ({reason}). What was written is in {self.folder.path}."
            ) from None
        _say(f"the launcher stopped ({reason.splitlines()[0]}). Finishing the other runs.")
        # joblib has killed its other workers, which take a moment to let go of their files.
        while any(run.status == "running" for run in self.folder.unfinished().values()):
            time.sleep(PAUSES[0])
        lost = [k for k, run in self.folder.unfinished().items() if run.status != "failed"]
        execute(self.folder, lost, self._side_by_side(lost), None)


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set these for the processes that start within the block, and then restore all of them."""
    usual = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - usual.keys():
            del os.environ[name]
        os.environ.update(usual)


def _on_its_share(task: Callable[[Any], Any], workers: int, config: Any) -> Any:
    with cores.shared_among(workers):
        return task(config)


def _endings(jobs: dict[int, Any]) -> Iterator[tuple[int, str]]:
    """Yield each submitit job's index as it ends, with the cause if it left no result."""
    from submitit import SlurmJob

    waiting = dict(jobs)
    began = time.monotonic()
    queued = {job.job_id for job in jobs.values() if isinstance(job, SlurmJob)}
    if queued:
        array = min(queued).partition("_")[0]
        _say(
            f"Slurm has {counted(len(jobs), 'job')}. They go on if you stop waiting; "
            f"`scancel {array}` ends them."
        )
    states: dict[str, str] = {}
    complaint = ""
    while waiting:
        pause = (time.monotonic() - began) / 10 if queued else 0
        time.sleep(min(max(pause, PAUSES[0]), PAUSES[1]))
        before = states
        states = {}
        try:
            states = slurm.ended(queued) if queued else {}
        except OSError as error:
            if str(error) != complaint:
                complaint = str(error)
                _say(f"sacct does not answer ({error}). Still waiting for the jobs.")
        for index, job in list(waiting.items()):
            state = states.get(job.job_id)
            # Slurm must say it twice, for it may be about to queue the job again.
            over = (state and state == before.get(job.job_id)) if queued else job.done()
            # After COMPLETED, submitit allows for a shared disk that shows the result late.
            if job.paths.result_pickle.exists() or (over and state == "COMPLETED"):
                cause = ""
            elif not over:
                continue
            elif state:
                cause = slurm.explain(job.job_id, state)
            else:
                cause = f"Job {job.job_id} died, perhaps for lack of memory."
            del waiting[index]
            yield index, cause


def _say(news: str) -> None:
    print(f"evosim: {news}", file=sys.stderr)
