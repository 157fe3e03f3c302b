"""The integrated model: numbers at age, fitted to length compositions, catch and an index.

Start with model.py, which states it, and constants.py. Then:

    data -> observations, dimensions -> design -> derivatives/ -> search -> posterior -> fit

model.py again, with exact derivatives, for the search. It adds nothing to the model.
"""
