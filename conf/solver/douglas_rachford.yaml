# First-order: Douglas-Rachford steps alone.
method: douglas_rachford
max_iterations: 200000
