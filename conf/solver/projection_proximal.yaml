# Projection-proximal steps alone (section 6.2), a first-order method. For the paper's market only.
method: projection_proximal
max_iterations: 200000
