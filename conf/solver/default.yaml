# On the paper's market: Algorithm 3 in the diagonal metric, with descent on a potential as its
# fallback. Other markets take pivoting or interior steps too (docs/topics/method.md).
method: hybrid
