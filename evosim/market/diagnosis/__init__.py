"""Why a market has no equilibrium, in words that name the cause and a remedy.

Before solving: `feasibility`, `existence`, `conflicts` and `geography`. Their checks take many
periods at once, behind a time axis that has length 1 where a value does not vary, and yield
(period, cause). `scope` says which components they can reason about.

After solving: `failure` words a solver's giving up, `feasibility` names the limits that clash in a
window, and `long_moves` tests that a solution is a Nash equilibrium.
"""
