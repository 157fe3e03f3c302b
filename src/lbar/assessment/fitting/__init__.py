"""The estimators, and the fits that each makes."""
