"""Estimators of total mortality. Each takes a Stock and returns a Fit."""

from lbar.models.bayes import Priors, fit_bayes
from lbar.models.changepoint.profile import profile_intervals, profiles, rivals
from lbar.models.data import Effort, Index, Search, Stock
from lbar.models.effort import Seasons, fit_effort
from lbar.models.equilibrium import (
    beverton_holt,
    fit_beverton_holt,
    fit_catch_curve,
    fit_lbspr,
    fit_mean_weight,
    lag_years,
)
from lbar.models.integrated.data import Assumptions, Fishery, Fleet, Growth
from lbar.models.integrated.fit import fit_integrated
from lbar.models.ml import fit_ml
from lbar.models.mlcr import fit_mlcr
from lbar.models.multispecies import fit_complex
from lbar.models.random_walk import fit_random_walk
from lbar.models.result import Fit
from lbar.models.selection import select

__all__ = [
    "Assumptions",
    "Effort",
    "Fishery",
    "Fit",
    "Fleet",
    "Growth",
    "Index",
    "Priors",
    "Search",
    "Seasons",
    "Stock",
    "beverton_holt",
    "fit_bayes",
    "fit_beverton_holt",
    "fit_catch_curve",
    "fit_complex",
    "fit_effort",
    "fit_integrated",
    "fit_lbspr",
    "fit_mean_weight",
    "fit_ml",
    "fit_mlcr",
    "fit_random_walk",
    "lag_years",
    "profile_intervals",
    "profiles",
    "rivals",
    "select",
]
