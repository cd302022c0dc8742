"""Asks Slurm which jobs have ended, and how."""

import subprocess
from collections.abc import Collection

from evosim.cli.hydra_program import private_api

# Any other state but COMPLETED, and no state at all, means that the job may still run.
_ENDINGS = {
    "BOOT_FAIL": "its node did not start",
    "CANCELLED": "it was cancelled",
    "DEADLINE": "it missed its deadline",
    "FAILED": "it ended with an error",
    "NODE_FAIL": "its node failed",
    "OUT_OF_MEMORY": "it ran out of memory",
    "PREEMPTED": "it had to give way to another",
    "TIMEOUT": "it ran out of time",
}


def ended(jobs: Collection[str]) -> dict[str, str]:
    """The final state of each of these jobs that has one. Raises OSError if sacct cannot say."""
    arrays = ",".join(sorted({job.partition("_")[0] for job in jobs}))
    command = ["sacct", "-o", "JobID,State", "--parsable2", "-j", arrays]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    except subprocess.TimeoutExpired as error:
        raise OSError(error) from None
    if answer.returncode:
        raise OSError(answer.stderr.strip() or f"exit code {answer.returncode}")
    # When a step is killed for its memory, the job as a whole may only be FAILED.
    starved = {
        line.partition(".")[0] for line in answer.stdout.splitlines() if "|OUT_OF_MEMORY" in line
    }
    states = {}
    for job, fields in private_api.read_sacct(answer.stdout).items():
        state = fields.get("State", "").partition(" ")[0]  # as in "CANCELLED by 1000"
        if job in jobs and (state in _ENDINGS or state == "COMPLETED"):
            states[job] = "OUT_OF_MEMORY" if state == "FAILED" and job in starved else state
    return states


def explain(job: str, state: str) -> str:
    return f"Slurm reports job {job} as {state}: {_ENDINGS[state]}."
