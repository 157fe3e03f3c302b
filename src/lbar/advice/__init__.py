"""Catch rules: overfishing limits, ICES's rules for data-limited stocks, and size limits."""
