# On the paper's market: Algorithm 2, full Newton steps that need a good start.
# Other markets start with those, and go on to interior steps if they stop gaining.
method: newton
