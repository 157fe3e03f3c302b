"""Choosing among fits to the same data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from lbar.errors import InputError
from lbar.models.result import Fit

Criterion = Literal["aicc", "aic"]


def score(fit: Fit, criterion: Criterion = "aicc") -> float:
    """The criterion on the likelihood that was maximised, component weights included."""
    plain = fit.aicc if criterion == "aicc" else fit.aic
    if not fit._landscapes:
        return plain
    return plain + 2 * (sum(float(part.nll[0]) for part in fit._landscapes) - fit.nll)


def same_data(a: Fit, b: Fit) -> bool:
    def observations(fit: Fit) -> list[bytes]:
        rows = (np.array([s.years, s.observed, s.weight]) for s in fit.fitted)
        return [row[:, np.isfinite(row[1])].tobytes() for row in rows]

    same_lc = [stock.lc for stock in a.stocks] == [stock.lc for stock in b.stocks]
    return same_lc and observations(a) == observations(b)


def select(fits: Sequence[Fit], criterion: Criterion = "aicc", threshold: float = 2.0) -> Fit:
    """Go from the simplest fit up, taking a larger one only when it gains over `threshold`."""
    if not all(same_data(fits[0], fit) for fit in fits[1:]):
        raise InputError("Only fits to the same data and the same Lc can be compared.")
    if len(fits) > 1 and any(math.isnan(fit.n_parameters) for fit in fits):
        raise InputError("Only maximum-likelihood fits can be compared by AIC or AICc.")
    chosen, *larger = sorted(fits, key=lambda fit: (fit.n_parameters, score(fit, criterion)))
    for fit in larger:
        if score(fit, criterion) < score(chosen, criterion) - threshold:
            chosen = fit
    return chosen
