"""From files and mappings to validated arrays, period by period.

`configuration` is the way in: it opens a `source`, applies `overrides`, and has `build` make the
`model` of the scenario, which hands `period_markets` to the solver. `parameters` has every key,
from the components' declarations, and `build` reads them through `sections` and `inputs`.
Each folder imports only from those below it:

    branching/  overrides on a stored run
    checks/     what is refused or warned of before anything is solved
    shifts/     how parameters change over time
    values/     every way to write a value, read into an array
    tables/     files as people save them, read into labelled numbers
    time/       dates and periods
    reading/    text, YAML and single values, with the size limits and the list of faults
"""
