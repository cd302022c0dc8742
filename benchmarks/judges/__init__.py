"""Judges of a run that share no formula with evosim, and use it only to read a scenario.

periods       a period's numbers, and the model's formulas written again
equilibrium   whether accepted outputs are an equilibrium
long_moves    an owner's best response, where its profit is not concave
existence     why a period has no equilibrium, where that can be shown
runs          both verdicts on a whole run

They know no leader, `demand.intercept` or negative output.
"""
