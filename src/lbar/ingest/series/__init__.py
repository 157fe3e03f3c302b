"""Read yearly tables of catch, indices of abundance, effort and mean lengths.

`shapes` finds the table in a sheet. `columns` decides what each column holds, from what `names`
makes of its name. `reading` reads the years, and `entries` the values with their units and CVs.
"""
