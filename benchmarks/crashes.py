"""Whether a thousand killed runs keep their periods, and resume to the same numbers."""

import sys

from benchmarks import report
from tests.trajectory.crashes import FAULTS, MARKETS, trials


def main(count: int = 1000) -> None:
    rows = []
    for name, scenario in MARKETS.items():
        found = trials(scenario, count // len(MARKETS))
        faults = [report.against(f"{name}: {f.lower()}", found[f], most=0) for f in FAULTS]
        rows.append([name, found["Kills"], found["Damaged tails"], *faults])
    report.table("Kills and damaged tails", ["Market", "Kills", "Damaged tails", *FAULTS], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
    report.finish()
