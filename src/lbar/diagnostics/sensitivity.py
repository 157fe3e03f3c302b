"""Refits under other assumptions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.errors import CannotFitError, InputError
from lbar.models.result import Estimate, Fit

M_FACTORS = (0.6, 0.8, 1.0, 1.2, 1.4)
MAX_COMBINATIONS = 625


def m_factorial(
    fit: Fit, factors: Sequence[float] = M_FACTORS, seed: int = 0
) -> dict[tuple[float, ...], Fit]:
    """Refit with every combination of multipliers on the stocks' M.

    Beyond 625 combinations, a seeded sample of that many is taken.
    """
    combinations = itertools.product(factors, repeat=len(fit.stocks))
    chosen = list(itertools.islice(combinations, MAX_COMBINATIONS + 1))
    if len(chosen) > MAX_COMBINATIONS:
        sample = np.random.default_rng(seed).choice(factors, (MAX_COMBINATIONS, len(fit.stocks)))
        chosen = [tuple(map(float, row)) for row in sample]
    found = {}
    for combination in chosen:
        pairs = zip(fit.stocks, combination, strict=True)
        try:
            found[combination] = fit.refit(*(replace(s, m=s.m and s.m * by) for s, by in pairs))
        except (InputError, CannotFitError):
            continue
    return found


class Deviation(NamedTuple):
    """One Z under one combination of M's, with that refit's AICc."""

    m_factors: tuple[float, ...]
    z: Estimate
    percent: float
    aicc: float


def m_deviations(base: Fit, seed: int) -> list[Deviation]:
    return [
        Deviation(factors, after, 100 * (after.value / before.value - 1), fit.aicc)
        for factors, fit in m_factorial(base, seed=seed).items()
        for before, after in zip(base.estimates, fit.estimates, strict=True)
        if before.name.startswith("z[")
    ]
