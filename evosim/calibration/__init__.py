"""From observed outputs and prices to a scenario that reproduces them.

`procedure` is the whole of it in order. `observations` reads the data, and `evidence` joins them to
the assumptions. `costs` fits one market, `regional` and `shipping` a network, and `change` the cost
of change. `snapshot` writes the result. `base_year` fits it again for each run of a sweep.
"""
