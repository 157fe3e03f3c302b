"""Simulate fisheries with a known truth, to test the estimators and the catch rules."""
