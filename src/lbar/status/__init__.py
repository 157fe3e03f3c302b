"""Estimate M, find the reference points, and draw a stock's status with its uncertainty."""

from lbar.biology.life_history import LifeHistory, Uncertainty, combine_m, estimate_m
from lbar.status.cohort import annual_f_at_spr, f_at_spr, reference_points, spr
from lbar.status.integrated import integrated_status
from lbar.status.uncertainty import draw_status

__all__ = [
    "LifeHistory",
    "Uncertainty",
    "annual_f_at_spr",
    "combine_m",
    "draw_status",
    "estimate_m",
    "f_at_spr",
    "integrated_status",
    "reference_points",
    "spr",
]
