"""A new component's keys are read, shifted and checked from its declaration alone.

The catalogue is read at import, so the cases run in one process that has the component.
"""

import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

import evosim
from evosim.cli import summary
from evosim.market.model import Equilibrium
from evosim.scenario import notices, steering
from evosim.scenario.branching.amendment import amended
from evosim.scenario.configuration import configure, read_settings

PROGRAM = """
import sys, types
package = types.ModuleType("evosim.market.components")
package.__path__ = sys.argv[1:]
sys.modules[package.__name__] = package
from tests.scenario import test_new_keys
for case in test_new_keys.CASES:
    case()
print(len(test_new_keys.CASES))
"""
MARKET = {
    "time": 3,
    "firms": ["A", "B"],
    "demand": {"elasticity": 1.2, "quantity": 100},
    "cost": {"per_unit": 1},
}


def read(*overrides, rent=2):
    settings = read_settings([f"scenario.{each}" for each in overrides])
    return configure(MARKET | {"lease": {"rent": rent}}, settings).resolve()


def window(*overrides):
    return next(read(*overrides).scenario.blocks()).window(0, 3).values


def refusal(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except evosim.ScenarioError as error:
        return str(error)
    return ""


def keys_of_every_shape():
    values = window("lease.terms.notice=2", "lease.renews=false", "lease.imports=4")
    assert values["lease.terms.notice"].tolist() == [2]
    assert values["lease.renews"].tolist() == [[0, 0]]
    assert values["lease.imports"].tolist() == [[[4]]]
    assert window()["lease.imports"].tolist() == [[[0]]]
    assert values["lease.late_rent"].tolist() == [[[2], [2]]]
    assert read("lease.terms.notice=2").scenario.memory == 2
    assert "Did you mean 'notice'" in refusal(read, "lease.terms.notise=2")


def members_of_a_new_section():
    values = window("pools={x: {size: 1}, y: {size: 2}}", "pools.*.fee.flat=3", "pools.Y.size=5")
    assert values["pools.*.size"].tolist() == [[1, 5]]
    assert values["pools.*.fee.flat"].tolist() == [[3, 3]]
    assert values["pools.*.share"].shape == (1, 2, 2)
    values = window("pools.x.size=1", "shifts.more={target: pools.x.size, add: 1, start: 2}")
    assert values["pools.*.size"].tolist() == [[1], [2], [2]]


def absent_firms():
    assert window("exit.B=3")["lease.renews"].tolist() == [[1, 1], [1, 1], [1, 0]]


def what_is_refused():
    assert "lease.rent: missing" in refusal(read, "lease.imports=1", rent=None)
    assert "lease.rent: missing" in refusal(read, rent={"A": 1})
    assert "without `regions`" in refusal(read, "shared.co2={use: 1, limit: 5, toll: 1}")
    assert "usury" in refusal(steering.steered, read(), 1, 1.0, "lease.rent", 10, {})
    longer = [("scenario.lease.terms.notice", 1)]
    assert "mid-run" in refusal(amended, read("lease.terms.notice=2"), longer, 1, 1.0)


def what_the_component_may_make_good():
    short = ("floor=2", "capacity=1")
    cut_off = ("regions=[here, there]", "location=here")
    for overrides in (short, cut_off):
        assert refusal(read, *overrides, rent=None)
        assert not refusal(read, *overrides)
    for rent, count in ((None, 1), (2, 0)):
        with notices.gathered() as warnings:
            read("initial=1", rent=rent)
        assert sum("initial has no effect" in each for each in warnings) == count


def a_branch_keeps_the_keys():
    run = read("lease.renews={A: 0}", "pools.x.fee.flat=3", "lease.terms.notice=2")
    branch = amended(run, [("scenario.lease.rent", 3)], 1, 1.0).scenario
    assert branch.amended == {"lease.rent"}
    assert branch.inputs["lease.renews"].tolist() == [[0, 1]]


def the_summary_has_the_stock():
    with redirect_stdout(StringIO()) as printed:
        last = Equilibrium(leased_area=np.array([[3.0], [4.0]]))
        summary._print_stocks(read().scenario, last, {})
    assert "leased area, 3" in printed.getvalue()
    assert printed.getvalue().split()[-1] == "7"


CASES = (
    keys_of_every_shape,
    members_of_a_new_section,
    absent_firms,
    what_is_refused,
    what_the_component_may_make_good,
    a_branch_keeps_the_keys,
    the_summary_has_the_stock,
)


def test_a_new_component_needs_no_edit_of_the_readers(tmp_path):
    here = Path(__file__)
    shutil.copy(here.with_name("odd_component.py"), tmp_path)
    own = Path(evosim.__file__).parent / "market" / "components"
    command = [sys.executable, "-c", PROGRAM, own, tmp_path]
    done = subprocess.run(command, cwd=here.parents[2], capture_output=True, text=True)
    assert done.stdout == f"{len(CASES)}\n", done.stderr
