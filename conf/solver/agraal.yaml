# First-order: Malitsky's adaptive golden ratio algorithm.
method: agraal
max_iterations: 200000
