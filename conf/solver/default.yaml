# The hybrid Newton method in the diagonal metric, with the exact prox.
method: hybrid
