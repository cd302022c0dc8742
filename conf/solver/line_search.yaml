# On the paper's market: Newton steps under the non-monotone line search of section 6.1.
# Other markets start with those, and go on to interior steps if they stop gaining.
method: line_search
