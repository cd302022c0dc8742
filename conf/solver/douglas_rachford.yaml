# Douglas-Rachford steps alone (section 6.2), a first-order method. For the paper's market only.
method: douglas_rachford
max_iterations: 200000
