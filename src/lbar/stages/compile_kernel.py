"""The rule that compiles the numerical core, once, into a cache that all jobs share."""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from lbar.models import Fishery, Fleet, Growth, Stock, fit_bayes, fit_integrated, fit_ml
from lbar.models.compiling import is_cached


def _use_the_kernel() -> None:
    """Fit a tiny made-up stock with each compiled model."""
    stock = Stock(np.arange(4.0), np.array([50, 52, 51, 53.0]), linf=100, k=0.2, lc=30)
    fit_ml(stock)
    fit_bayes(stock, steps=100)
    fleet = Fleet(years=np.arange(3.0), compositions=np.tile([1.0, 4, 6, 5, 3, 2, 1], (3, 1)))
    growth = Growth(linf=100, k=0.2, m=0.3)
    fit_integrated(Fishery(edges=np.arange(20.0, 90, 10), fleets=[fleet], growth=growth, l_mat=50))


def compile_kernel() -> None:
    """Fill the cache of compiled code, unless that has been done already."""
    # Freshly compiled code rounds differently from code loaded from the cache. So compile in a
    # separate process, and every worker then loads the same cached code.
    if not is_cached():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_use_the_kernel).result()
