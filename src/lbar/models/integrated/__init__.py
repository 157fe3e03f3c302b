"""The integrated model: numbers at age, fitted to length compositions, catch and indices.

Several versions of the model, called members, are fitted. Each member gives one or more modes,
which are local maxima of its posterior. All the modes together are the ensemble.

Start with model.py, which states the model, and constants.py. A fit then passes through these:

    inputs, fleets         turn a stock's tables and settings into a `Fishery` (see data.py)
    members                lists the one to four members for that fishery
    dimensions             chooses a member's years, ages, length classes and gears
    observations           holds a member's length compositions, catches and indices
    design                 lays out a member's parameters, starting values and priors
    derivatives, kernel    repeat model.py with exact derivatives, and add nothing to the model
    search                 finds the modes
    ensemble               derives F, SPR and biomass from each mode, and from all together
    fit                    assembles the result, using checks.py and diagnostics.py

Three things are called pooled: a sample that spans several years, a member that has all the gears
as one fleet, and an estimate that is taken over all the modes.
"""
