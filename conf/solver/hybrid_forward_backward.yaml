# Newton steps, with a forward-backward step wherever one is refused.
method: hybrid
fallback: forward_backward
max_iterations: 5000
