"""Judges of a run that share no formula with evosim, and use it only to read and run a scenario.

periods       a period's numbers, and the model's formulas written again
equilibrium   whether accepted outputs are an equilibrium
long_moves    an owner's best response, where its profit is not concave
existence     why a period has no equilibrium, where that can be shown
runs          both verdicts on a whole run

Those know no leader, `demand.intercept` or negative output. For geography and memory:

stored_inputs   a trajectory as plain arrays
windows         what firms knew each time that they planned
plans           all that firms can do in a window
convex_program  its equilibrium under linear demand
best_responses  what owners could gain under isoelastic demand
quadratic       sparse programs, and three solvers for them

Others:

verdicts      the judges' word on a seeded awkward market
oracle        each owner's best response by a general optimiser
paper_model   the paper's model in its own symbols
printed       the paper's method as printed, on OSQP and dense matrices
"""
