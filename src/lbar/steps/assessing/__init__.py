"""Run the estimators, status and diagnostics, and fill the result tables."""
