"""The integrated model: numbers at age, fitted to length compositions, catch and indices.

Start with model.py, which states the model, and constants.py. A fit then passes through these:

    inputs, fleets         a stock's tables and settings, made into a `Fishery` (data)
    members                the two or four versions of the model that are fitted to it
    dimensions             a member's years, ages, lengths and gears
    observations           its sources of data
    design                 its parameters, with their starting values and priors
    derivatives, kernel    model.py again, with exact derivatives; they add nothing to the model
    search                 the negative log posterior, and its modes
    ensemble               what the modes say of the stock, apart and pooled
    fit                    the result, with its checks and diagnostics

Three things are called pooled: a sample that spans several years, a member that has all the gears
as one fleet, and an estimate that is taken over all the modes.
"""
