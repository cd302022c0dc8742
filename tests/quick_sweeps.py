import pytest

from evosim.sweeps import processes
from evosim.sweeps.folder import carry_out


@pytest.fixture(autouse=True)
def without_workers(monkeypatch):
    """Solve a sweep's runs in this process, as starting a worker takes longer than they do."""

    def run(folder, indices, workers):
        for index in indices:
            yield index, carry_out(folder.study, index, folder.trajectory(index), durable=False)

    monkeypatch.setattr(processes, "run", run)
