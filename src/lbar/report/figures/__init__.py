"""Figures. A function draws a Picture from result tables, or gives None if it does not apply."""
