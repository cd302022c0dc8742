# Malitsky's adaptive golden ratio algorithm, a first-order method. For the paper's market only.
method: agraal
max_iterations: 200000
