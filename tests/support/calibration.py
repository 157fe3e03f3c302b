"""Do the intervals cover, and does the change test keep its size, when the assumptions hold?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lbar.biology.life_history import DRAWN, LifeHistory, Uncertainty
from lbar.errors import CannotFitError, InputError
from lbar.lengths import Selectivity
from lbar.models.data import Stock
from lbar.models.mean_length.ml import fit_ml
from lbar.models.mean_length.resampling import change_test
from lbar.simulation import operating_model as om
from lbar.status.cohort import as_selectivity
from lbar.status.uncertainty import draw_fish, draw_status

# These stocks meet the assumptions, so the draws are tested without the allowance for failing them.
NO_MODEL_ERROR = Uncertainty(model_error=0, unseen_change=0)
EXACT = replace(NO_MODEL_ERROR, linf=0, k=0, m=0, l_mat=0, b=0)


@dataclass(frozen=True, eq=False)
class SimulatedStock:
    """`stock` and `believed` hold the analyst's life history, which misses the truth by the CVs."""

    stock: Stock
    believed: LifeHistory
    true_relative_f: float


def _attempt(rng: np.random.Generator, cv: Uncertainty, n_changes: int) -> SimulatedStock:
    k, lc = rng.uniform(0.1, 0.35), rng.uniform(30, 50)
    believed = LifeHistory(
        linf=100, k=k, m=k * rng.uniform(1.2, 2), l_mat=lc * rng.uniform(0.95, 1.35)
    )
    drawn = draw_fish(believed, cv, Selectivity(lc, lc), 1, rng)[0]
    true = LifeHistory(**{name: getattr(drawn, name).item() for name in DRAWN})
    as_selectivity(true, lc)
    n_years = int(rng.integers(20, 36))
    changes = np.sort(rng.uniform(3, n_years - 5, n_changes))
    if (np.diff(changes) < 3).any():
        raise InputError("The changes are too close together.")
    levels = believed.m * np.exp(rng.uniform(np.log(0.3), np.log(3), n_changes + 1))
    fishery = om.make_fishery(true.linf, true.k, true.m, lc)
    months = np.arange(n_years * om.STEPS)
    f = levels[np.searchsorted(changes, (months + 0.5) / om.STEPS)]
    cohorts = om.project(fishery, levels[0], f, months[:: om.STEPS])
    sizes = np.round(np.exp(rng.uniform(np.log(40), np.log(400)) + rng.normal(0, 0.5, n_years)))
    sizes[1:-1][rng.random(n_years - 2) < 0.1] = 0
    means = [
        rng.choice(cohorts.lengths[0], int(n), p=alive / alive.sum()).mean() if n else np.nan
        for alive, n in zip(cohorts.vulnerable[:, 0], sizes, strict=True)
    ]
    stock = Stock(
        np.arange(n_years) + 1990.0, np.array(means), sizes, linf=100, k=k, lc=lc, m=believed.m
    )
    assert true.l_mat is not None
    return SimulatedStock(
        stock, believed, levels[-1] / om.true_f_at_spr(fishery, true.l_mat, true.b, 0.3)
    )


def simulated_stock(rng: np.random.Generator, cv: Uncertainty, n_changes: int) -> SimulatedStock:
    """20 to 35 years with gaps, 40 to 400 fish in a typical year, and F from 0.3 to 3 times M."""
    while True:
        try:
            return _attempt(rng, cv, n_changes)
        except (InputError, CannotFitError):
            continue


def interval_covers(seed: int, cv: Uncertainty, draws: int = 1000) -> bool:
    """Whether the 90% interval on F/F30% holds the truth, for a stock with 0, 1 or 2 changes."""
    case = simulated_stock(np.random.default_rng([1, seed]), cv, seed % 3)
    fits = [fit_ml(case.stock, count) for count in range(3)]
    lower, upper = draw_status(fits, [case.believed], [cv], draws=draws, seed=seed)[0].interval(
        "f_over_f30"
    )
    return lower <= case.true_relative_f <= upper


def change_test_rejects(seed: int, replicates: int = 199) -> bool:
    """Whether a constant Z is rejected at the 5% level."""
    stock = simulated_stock(np.random.default_rng([2, seed]), EXACT, 0).stock
    return change_test(fit_ml(stock, 0), fit_ml(stock, 1), replicates, seed).p_value <= 0.05
