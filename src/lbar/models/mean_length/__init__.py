"""The machinery under ML, MLCR and the complexes: kernel, cells, search and profiles.

The compiled numerical core. Nothing here is public.

The estimators, and the fits that each makes.
"""
