"""Draws an awkward market from its seed, runs it, and says what the judges object to."""

import evosim
from evosim.scenario import notices
from tests.generators import merit_orders, networks, stocks, structures
from tests.generators.families import Scenario
from tests.judges import best_responses, convex_program
from tests.judges.quadratic import Unsolved
from tests.judges.runs import Verdict, judge

SAME_PRICES = 1e-6  # of the intercept
NO_GAIN = 1e-7  # of the revenue
UNITS = ((1e6, 1e-6), (1e-6, 1e6), (1e6, 1e6), (1e-6, 1e-6))  # of quantity and money
MERIT_ORDER = "merit_order"


def fault(scenario: Scenario) -> str | None:
    """What is wrong with the scenario's run, if anything."""
    try:
        ds = evosim.simulate(scenario)
        if scenario["demand"]["form"] == "linear":
            error = convex_program.disagreement(ds, scenario)
            return None if error <= SAME_PRICES else f"prices differ by {error:.1e}"
        gain = best_responses.possible_gain(ds)
        return None if gain <= NO_GAIN else f"owners may gain {gain:.1e}"
    except (evosim.EquilibriumError, evosim.ScenarioError, Unsolved) as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


def network_fault(seed: int, form: str, quantity: float = 1, money: float = 1) -> str | None:
    return fault(networks.awkward(seed, form, quantity, money))


def memory_fault(seed: int, form: str, quantity: float = 1, money: float = 1) -> str | None:
    with notices.gathered():  # the generator draws likely slips too
        return fault(stocks.judgeable(seed, form, quantity, money))


def structure_verdict(kind: str, seed: int) -> Verdict:
    scenario = merit_orders.market(seed) if kind == MERIT_ORDER else structures.market(kind, seed)
    try:
        return judge(scenario)
    except Exception as error:
        error.add_note(f"In the market {kind}, seed {seed}.")
        raise
