# The paper's random market. Set its size with scenario.firms and scenario.commodities, and draw
# another with scenario.seed. Any parameter that you set replaces the one drawn.
name: random
generator: paper
time: 1
firms: 25
commodities: 4
seed: 0
