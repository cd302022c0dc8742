"""How the `components` of a market become one sparse problem, and its solution their results.

A component is given a `Draft`, and `draft.py` is the place to start reading. The words force,
imbalance and coupling are those of `evosim.vi.sparse`.
"""
