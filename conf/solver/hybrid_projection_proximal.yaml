# Newton steps, with a projection-proximal step wherever one is refused.
method: hybrid
fallback: projection_proximal
max_iterations: 5000
