"""Describe a stock's biology: growth, maturity, weight, M, per-recruit sums and recruitment.

M is natural mortality per year. Values that the user does not give are fitted to sampled fish, or
borrowed from the FishLife database by the species' name.
"""
