# First-order: forward-backward steps alone.
method: forward_backward
max_iterations: 200000
