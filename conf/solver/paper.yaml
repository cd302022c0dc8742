# The paper's hybrid with its scalar γ, and OSQP for each firm. Meant for `floor: -.inf`.
method: hybrid
fallback: projection_proximal
metric: scalar
prox: osqp
