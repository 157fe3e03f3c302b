"""Bayesian Beverton-Holt and ML, plain or hierarchical (Brodziak et al. 2012)."""

from lbar.models.bayes.fit import fit_bayes
from lbar.models.bayes.posterior import Priors

__all__ = ["Priors", "fit_bayes"]
