# First-order: projection-proximal steps alone.
method: projection_proximal
max_iterations: 200000
