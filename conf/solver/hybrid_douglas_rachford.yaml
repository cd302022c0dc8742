# Algorithm 3: Newton steps, with a Douglas-Rachford step wherever one is refused.
# For the paper's market only.
method: hybrid
fallback: douglas_rachford
max_iterations: 5000
