# Algorithm 3 as in section 7: projection-proximal steps, a scalar γ, and OSQP for each firm.
# For the paper's market only, and meant for `floor: -.inf`.
method: hybrid
fallback: projection_proximal
metric: scalar
prox: osqp
