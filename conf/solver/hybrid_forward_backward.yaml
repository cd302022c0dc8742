# Algorithm 3: Newton steps, with a forward-backward step wherever one is refused.
# For the paper's market only.
method: hybrid
fallback: forward_backward
max_iterations: 5000
