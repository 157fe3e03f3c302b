"""The estimators of total mortality Z that work from mean lengths.

Start with ml.py, which holds the change-point models, in which Z changes in steps. They use
structure.py to define a model, search.py to find its best fit, and prediction.py for fitted values
and checks. kernel.py (the likelihood) and optimiser.py are compiled with numba.
"""
