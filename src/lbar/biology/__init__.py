"""Describe a stock's biology: growth, maturity, weight, M, per-recruit sums and recruitment.

Values that the user does not give are fitted to sampled fish, or borrowed by the species' name.
"""
