# The paper's non-monotone line-search heuristic.
method: line_search
