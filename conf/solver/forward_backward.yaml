# Forward-backward steps alone (section 6.2), a first-order method. For the paper's market only.
method: forward_backward
max_iterations: 200000
