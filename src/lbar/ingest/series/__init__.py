"""Read yearly tables of catch, indices of abundance, effort and mean lengths.

`shapes` finds the table in a sheet. `names` interprets a column's name, and `columns` uses that to
decide what each column holds. `reading` reads the years, and `entries` reads the values with their
units and CVs. `uncertainty` converts standard errors and intervals to CVs.
"""
