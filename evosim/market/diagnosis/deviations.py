"""Forwards to `long_moves.in_window`."""

from evosim.market.diagnosis.long_moves.in_window import best_move

__all__ = ["best_move"]
