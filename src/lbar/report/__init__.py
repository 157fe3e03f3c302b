"""Figures, tables and rendering. Every number comes from a result file."""
