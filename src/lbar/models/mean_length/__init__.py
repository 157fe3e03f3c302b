"""The estimators of total mortality Z that work from mean lengths.

Start with ml.py, which holds the change-point models. They rest on structure.py (a model's shape),
search.py (its best fit) and prediction.py. kernel.py and optimiser.py are compiled.
"""
