# Algorithm 3: Newton steps, with a projection-proximal step wherever one is refused.
# For the paper's market only.
method: hybrid
fallback: projection_proximal
max_iterations: 5000
