"""Figures. Each function takes result tables and returns a Picture, or None if it does not apply."""
