"""The estimators of mortality. Each takes a Stock, or a Fishery, and returns a Fit.

A Stock holds mean lengths, for the mean-length estimators. A Fishery holds length compositions,
catch and indices, for the integrated model. `fit_ml` is the mean-length model (ML does not mean
maximum likelihood here), and `fit_mlcr` is that model with a catch rate.
"""

from lbar.models.data import Effort, Index, Search, Stock
from lbar.models.integrated.data import Assumptions, Fishery, Fleet, Growth
from lbar.models.integrated.fit import fit_integrated
from lbar.models.lbspr import fit_lbspr
from lbar.models.mean_length.bayes_sampler import Priors, fit_bayes
from lbar.models.mean_length.effort import Seasons, fit_effort
from lbar.models.mean_length.equilibrium import (
    beverton_holt,
    fit_beverton_holt,
    fit_catch_curve,
    fit_mean_weight,
    lag_years,
)
from lbar.models.mean_length.ml import fit_complex, fit_ml, fit_mlcr
from lbar.models.mean_length.profile import profile_intervals, profiles, rivals
from lbar.models.mean_length.random_walk import fit_random_walk
from lbar.models.result import Fit, select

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
