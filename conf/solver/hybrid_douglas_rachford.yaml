# Newton steps, with a Douglas-Rachford step wherever one is refused.
method: hybrid
fallback: douglas_rachford
max_iterations: 5000
