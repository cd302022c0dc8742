"""Stands in for sbatch, srun and sacct. What becomes of each job is set in `fates.json`.

A fate is a list of the states that sacct reports, one for each time it is asked. At "RUN" the job
is really run, and at "SILENT" sacct fails. The last state stays.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

HOME = Path(os.environ["FAKE_SLURM"])


def sbatch(script):
    if (HOME / "rejection").exists():
        sys.exit((HOME / "rejection").read_text())
    number = len(list(HOME.glob("*.job"))) + 1
    text = Path(script).read_text()
    array = re.search(r"--array=0-(\d+)", text)
    tasks = range(int(array[1]) + 1) if array else [None]
    names = [str(number) if task is None else f"{number}_{task}" for task in tasks]
    (HOME / f"{number}.job").write_text(json.dumps({"script": text, "names": names, "asked": 0}))
    print(f"Submitted batch job {number}")


def srun(*words):
    command = words[words.index("--error") + 2 :]
    os.execv(command[0], command)


def sacct(*words):
    path = HOME / f"{words[words.index('-j') + 1]}.job"
    job, fates = json.loads(path.read_text()), json.loads((HOME / "fates.json").read_text())
    path.write_text(json.dumps(job | {"asked": job["asked"] + 1}))
    print("JobID|State")
    for name in job["names"]:
        fate = fates.get(name, ["RUN", "COMPLETED"])
        state = fate[min(job["asked"], len(fate) - 1)]
        array, _, task = name.partition("_")
        if state == "SILENT":
            sys.exit("sacct: error: the database is down")
        if state == "RUN":
            place = {"SLURM_JOB_ID": name, "SLURM_CPUS_PER_TASK": "1"}
            if task:
                place |= {"SLURM_ARRAY_JOB_ID": array, "SLURM_ARRAY_TASK_ID": task}
            script = ["bash", "-c", job["script"]]
            subprocess.run(script, env=os.environ | place, stdout=sys.stderr, check=True)
            state = "COMPLETED"
        if state == "STEP_OUT_OF_MEMORY":
            print(f"{name}|FAILED\n{name}.batch|FAILED\n{name}.0|OUT_OF_MEMORY")
        elif task and state.startswith(("PENDING", "CANCELLED")):  # jobs that never began
            print(f"{array}_[{task}%4]|{state}")
        elif state:
            print(f"{name}|{state}")


if __name__ == "__main__":
    {"sbatch": sbatch, "srun": srun, "sacct": sacct}[sys.argv[1]](*sys.argv[2:])
