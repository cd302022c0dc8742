"""Tables as people save them, read into labelled numbers.

spec       the keys of `{table: ...}`
grid       a sheet's cells as text; `delimited` and `workbooks` read them from files
header     which row is the header; `sheet` is the data under it, with its columns named
layout     which column is which dimension
selection  the cells that a scenario asks for; `numbers` reads them, `periods` dates them
series     rows that differ in a column which the scenario ignores
cells      labelled numbers; `arrangement` puts them on the axes, with `entries` and `gaps`
library    a scenario's files, each parsed once
"""
