"""What the searches in a period and in a window share."""

from typing import NamedTuple

from evosim.errors import listing
from evosim.market.model import Names
from evosim.vi.problem import Array


class Move(NamedTuple):
    """A feasible move that raises one owner's profit, named by the market that it turns on."""

    gain: float
    firms: tuple[int, ...]
    period: int  # counted from the window's first
    region: int
    commodity: int
    old: float
    new: float
    profit: float | None = None  # known in a single period, where sales are outputs

    def describe(self, names: Names) -> str:
        who = listing(names.firm[i] for i in self.firms)
        if len(self.firms) > 1:
            who = f"The owner of {who}"
        gain = f"{self.gain:.6g}"
        what = names.commodity[self.commodity]
        if self.profit is None:
            what = f"sales of {what}"
        else:
            gain += f" on a profit of {self.profit:.6g}"
        if names.region:
            what += f" in {names.region[self.region]}"
        if self.period:
            what += ", 1 period on," if self.period == 1 else f", {self.period} periods on,"
        return (
            f"the solution of the inequality is no Nash equilibrium. {who} would gain {gain} by "
            f"moving {what} from {self.old:.6g} to {self.new:.6g}. Raise demand.elasticity or the "
            "firm's floor, or set solver.non_nash=flag to go on and mark such periods."
        )


def concave_up_to(elasticity: Array, conduct: Array, total: Array, own: Array) -> Array:
    """The sales up to which an owner's revenue is concave, for an elasticity γ < 1.

    It now sells `own`, and expects the `total` to move by its conduct θ times its own change:

        2γ/(1 - γ) · (total/θ - own)

    With θ = 1 that is a share of 2γ/(1 + γ). Beyond it revenue falls. So a long move can pay only
    if the owner is there already, or is rewarded for going there.
    """
    return 2 * elasticity / (1 - elasticity) * (total / conduct - own)
