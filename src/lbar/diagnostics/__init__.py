"""Residual patterns, stability, tests of a change, and comparison with other assessments."""

from lbar.diagnostics.residuals import paired_correlation, runs_test
from lbar.diagnostics.stability import leave_one_year_out, retrospective
from lbar.models.mean_length.change_test import change_test

__all__ = ["change_test", "leave_one_year_out", "paired_correlation", "retrospective", "runs_test"]
