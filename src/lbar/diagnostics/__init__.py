"""Tests of a fit: its residuals, its stability, and whether its changes in Z are real."""

from lbar.diagnostics.residuals import paired_correlation, runs_test
from lbar.diagnostics.stability import leave_one_year_out, retrospective
from lbar.models.mean_length.resampling import change_test

__all__ = ["change_test", "leave_one_year_out", "paired_correlation", "retrospective", "runs_test"]
