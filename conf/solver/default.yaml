# The hybrid Newton method in the diagonal metric, with the exact prox and the potential fallback.
method: hybrid
