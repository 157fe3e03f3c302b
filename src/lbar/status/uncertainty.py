"""Draw a stock's status by Monte Carlo: draw a life history, refit, and recompute the limit.

The limit is the F at the target spawning potential ratio (SPR), and relative F is F over the limit.
Lc is the length from which fish count in the mean lengths.

Two errors that a fit cannot detect are added to each draw. Model error is a factor on every year's
Z, for assumptions that fail. Unseen change is a random walk in F over the unseen years: the latest
ones, in which mean length has not yet had time to respond to a change in F.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.biology.life_history import DRAWN, SMALLEST_MATURITY, LifeHistory, Uncertainty
from lbar.core.arrays import Bools, Floats
from lbar.errors import CannotFitError, InputError
from lbar.lengths import Selectivity
from lbar.models.data import log_sd
from lbar.models.mean_length.prediction import unseen_years
from lbar.models.mean_length.resampling import can_refit, resample
from lbar.models.mean_length.structure import LifeDraws
from lbar.models.result import Criterion, Fit, select
from lbar.status.cohort import LifeAndGear, cohorts

# The share of the draws inside an interval.
LEVEL = 0.9
INTERVAL = (1 - LEVEL) / 2, (1 + LEVEL) / 2
# `Uncertainty.model_error` applies as given while the mean length is at least this share of Linf
# below Linf. For a narrower gap it is scaled up, to at most LARGEST_LOG_SD.
REFERENCE_GAP = 0.5
LARGEST_LOG_SD = 1.0
# Draws are computed in batches of about this size, which fit in the processor's cache.
DRAWS_AT_ONCE = 100
# Each source of uncertainty, with its keys in `StatusDraws.values`. `base_z` is Z with estimation
# error alone. `dome`, `member` and `scale` come from the integrated model: see integrated.py.
_SOURCES = {
    "Growth (Linf and K)": ["linf", "k"],
    "Natural mortality": ["m"],
    "Length at maturity": ["l_mat"],
    "Length-weight exponent": ["b"],
    "Sampling error and choice of model": ["base_z"],
    "Selectivity": ["l50", "l95"],
    "Selection of the longest fish": ["dome"],
    "Structure of the model": ["member"],
    "Size of the stock": ["scale"],
    "Model error": ["model_error"],
    "Unseen recent change": ["unseen_change"],
}


class ModelError(NamedTuple):
    """The sizes of the two added errors, as SDs of logs.

    `z_log_sd` is for the one factor on every year's Z. `step_log_sd` is for each yearly step of the
    random walk in F, which covers the last `unseen_years`.
    """

    z_log_sd: float
    step_log_sd: float
    unseen_years: int

    def draw(self, count: int, years: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw factors on Z, of shape (count, 1), and factors on F, of shape (count, years)."""
        steps = rng.normal(0, self.step_log_sd, (count, self.unseen_years))
        walk = np.pad(steps.cumsum(axis=1), ((0, 0), (years - self.unseen_years, 0)))
        return rng.lognormal(0, self.z_log_sd, (count, 1)), np.exp(walk)


def model_error_of(fit: Fit, stock: int, m: float, cv: Uncertainty) -> ModelError:
    """Return the sizes of the added errors for the fit's stock at the index `stock`.

    The estimate of Z is proportional to the gap between Linf and the mean length. Variation in
    growth, dome-shaped selectivity and differences between the sexes all distort the numbers of
    long fish, so they bias Z more as that gap closes.
    """
    data = fit.stocks[stock]
    z = max(fit.histories[stock].z_by_year.item(-1), m)
    # (Linf - mean length) / Linf, at equilibrium under this Z.
    gap = (1 - data.lc / data.linf) * z / (z + data.k)
    scaled = min(cv.model_error * REFERENCE_GAP / gap, LARGEST_LOG_SD)
    return ModelError(max(cv.model_error, scaled), cv.unseen_change, unseen_years(fit, stock, m))


def central_interval(draws: Floats) -> Floats:
    """Return the two ends of the central 90% of the draws, which run down the first axis."""
    return np.quantile(draws, INTERVAL, axis=0, method="nearest")


def share_above_limit(relative_f: Floats) -> float:
    """Return the share of the draws of relative F that are above 1, or NaN if any is NaN."""
    return math.nan if np.isnan(relative_f).any() else float(np.mean(relative_f > 1))


@dataclass(frozen=True, eq=False)
class StatusDraws:
    """One stock's Monte Carlo draws. The arrays by year have a row for each draw.

    `values` has one number per draw for each of these: `linf`, `k`, `m`, `l_mat`, the length-weight
    exponent `b`, the selectivity's `l50` and `l95`, and the latest `z`, `f`, `spr`, `f30`,
    `f_target`, `f_over_f30` and `f_over_f_target`. A reference point that no F reaches is infinite.
    An integrated fit with catch adds `depletion`, which is spawning biomass over its unfished
    level.

    `models` names each draw's model. `impossible` counts the draws that were left out, such as
    those with Linf below the length at maturity.
    """

    values: dict[str, Floats]
    z_by_year: Floats
    models: list[str]
    impossible: int
    relative_f_by_year: Floats
    f_by_year: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def interval(self, name: str) -> tuple[float, float]:
        """Return the central 90% interval."""
        return tuple(central_interval(self.values[name]).tolist())

    @property
    def p_overfishing(self) -> float:
        return share_above_limit(self.values["f_over_f_target"])

    def p_overfished(self, limit: float) -> float:
        """Return the share of the draws with depletion under `limit`, or NaN if none was drawn."""
        if "depletion" not in self.values:
            return math.nan
        return float(np.mean(self.values["depletion"] < limit))

    def drivers(self) -> dict[str, float]:
        """Return the share of the variance in ranked relative F that each source explains alone.

        Without a limit, F over M stands in for relative F.
        """
        table = pd.DataFrame(self.values)
        if table["f_over_f_target"].hasnans:
            table["f_over_f_target"] = table["f"] / table["m"]
        ranks = table.rank(na_option="bottom") - (len(table) + 1) / 2
        outcome = ranks["f_over_f_target"].to_numpy()
        shares = {}
        for source, names in _SOURCES.items():
            inputs = ranks.filter(names).to_numpy()
            if inputs.any() and outcome.any():
                explained = inputs @ np.linalg.lstsq(inputs, outcome)[0]
                shares[source] = float(explained @ explained / (outcome @ outcome))
        return dict(sorted(shares.items(), key=lambda pair: -pair[1]))


def draw_fish(
    life: LifeHistory, cv: Uncertainty, curve: Selectivity, count: int, rng: np.random.Generator
) -> tuple[LifeAndGear, Bools]:
    """Draw life histories and selectivities, and return them with a mask of the possible draws.

    The draws are lognormal, with `life` and `curve` as medians. Linf and K are correlated.
    """
    deviates = rng.standard_normal((len(DRAWN), count, 1))
    rho = cv.growth_correlation
    deviates[1] = rho * deviates[0] + math.sqrt(1 - rho**2) * deviates[1]
    medians = LifeAndGear.of(life, curve)
    drawn = {}
    for name, deviate in zip(DRAWN, deviates, strict=True):
        drawn[name] = getattr(medians, name) * np.exp(deviate * log_sd(getattr(cv, name)))
    drawn["l_mat95"] = drawn["l_mat"] * (medians.l_mat95 / medians.l_mat)
    drawn["l50"], drawn["l95"] = np.expand_dims(curve.draw(count, rng), 2)
    fish = LifeAndGear(**drawn)
    return fish, _is_possible(fish)


def _is_possible(fish: LifeAndGear) -> Bools:
    """Mark the draws whose fish are caught, and mature at a credible length if that is known."""
    maturity = (fish.l_mat / fish.linf)[:, 0]
    return fish.is_ever_caught() & ~((maturity >= 1) | (maturity < SMALLEST_MATURITY))


def _require_enough(is_possible: Bools, draws: int) -> None:
    if is_possible.sum() < max(draws // 10, 2):
        raise CannotFitError(
            f"Only {is_possible.sum()} of {draws} draws of the life history were possible. Check "
            "that Linf is well above Lc, the mean lengths and Lmat, or lower the CVs."
        )


def _status_draws(
    fish: LifeAndGear,
    lorenzen: bool,
    lc: float,
    z: Floats,
    unseen: Floats,
    target: float,
    draws: int,
) -> StatusDraws:
    """Turn draws of Z by year into F and its limits. A Z below M counts as no fishing.

    `z` and `unseen` have shape (possible draws, years), and `unseen` is the factor on F for unseen
    change. `draws` is how many were tried. The result's `models` is left empty for the caller to
    fill.
    """
    batches = []
    for rows in np.array_split(np.arange(len(z)), max(len(z) // DRAWS_AT_ONCE, 1)):
        cohort = cohorts(fish.subset(rows), lc, lorenzen)
        seen_f = cohort.fishing_mortality(lc, z[rows])
        per_recruit = cohort.per_recruit()
        f30 = per_recruit.f_at(0.3)
        f_target = f30 if target == 0.3 else per_recruit.f_at(target)
        batches.append((seen_f, f30, f_target, per_recruit.spr(seen_f[:, -1] * unseen[rows, -1])))
    seen_f, f30, f_target, spr = map(np.concatenate, zip(*batches, strict=True))
    f = seen_f * unseen
    z = z + f - seen_f
    latest_f = f[:, -1]
    values = {name: getattr(fish, name)[:, 0] for name in (*DRAWN, "l50", "l95")}
    values |= {"z": z[:, -1], "f": latest_f, "f30": f30, "f_target": f_target, "spr": spr}
    values |= {"f_over_f30": latest_f / f30, "f_over_f_target": latest_f / f_target}
    return StatusDraws(values, z, [], draws - len(z), f / f_target[:, None], f)


def draw_status(
    fits: Sequence[Fit],
    lives: Sequence[LifeHistory],
    cvs: Sequence[Uncertainty],
    *,
    target: float | Sequence[float] = 0.3,
    draws: int = 1000,
    seed: int = 0,
    criterion: Criterion = "aicc",
    selectivities: Sequence[Selectivity | None] | None = None,
    selected: Fit | None = None,
) -> list[StatusDraws]:
    """Draw the status of each stock, from a set of alternative fits to the same data.

    The fits are of the mean-length model (ML), its version with catch rates (MLCR) or the
    multispecies models; or there is a single fit of the effort model. `lives`, `cvs` and
    `selectivities` have an entry for each stock. Selection is a knife edge at Lc for a stock with
    no selectivity. Model error is sized from `selected`, by default the fit that `select` takes. A
    draw is impossible when Linf falls to Lc, Lmat or the overall mean length; such draws are
    counted and left out.
    """
    if not all(fit._landscapes for fit in fits) and [fit.model for fit in fits] != ["effort"]:
        raise InputError("Status draws need change-point fits, or one effort fit.")
    rng = np.random.default_rng(seed)
    selected = selected or select(fits, criterion)
    curves = selectivities or [None] * len(lives)
    fish_by_stock = []
    is_possible = np.full(draws, True)
    for life, cv, curve, stock in zip(lives, cvs, curves, selected.stocks, strict=True):
        fish, is_credible = draw_fish(
            life, cv, curve or Selectivity(stock.lc, stock.lc), draws, rng
        )
        fish_by_stock.append(fish)
        is_possible &= is_credible
    # The refits take Linf, K, M and b, with a column for each stock.
    growth = np.concatenate(fish_by_stock, axis=2)[:4]
    is_possible &= can_refit(fits, LifeDraws(*growth))
    _require_enough(is_possible, draws)
    refits = resample(fits, LifeDraws(*growth.compress(is_possible, axis=1)), criterion, rng)
    is_fitted = np.isfinite(np.hstack(refits.z).sum(axis=1))
    _require_enough(is_fitted, draws)
    targets = np.broadcast_to(target, len(lives))
    by_stock = []
    for i, life in enumerate(lives):
        fish = fish_by_stock[i].subset(is_possible)._replace(m=refits.m[:, [i]]).subset(is_fitted)
        z = refits.z[i][is_fitted]
        error, unseen = model_error_of(selected, i, life.m, cvs[i]).draw(len(z), z.shape[1], rng)
        lc = selected.stocks[i].lc
        status = _status_draws(fish, life.lorenzen, lc, z * error, unseen, targets[i], draws)
        status.models.extend(fits[model].label for model in refits.model[is_fitted])
        status.values.update(
            model_error=error[:, 0], unseen_change=unseen[:, -1], base_z=refits.base_z[is_fitted, i]
        )
        by_stock.append(status)
    return by_stock


def posterior_status(
    fit: Fit,
    life: LifeHistory,
    cv: Uncertainty,
    selectivity: Selectivity | None,
    *,
    target: float,
    draws: int,
    seed: int,
) -> list[StatusDraws]:
    """Draw the latest status of each area of a Bayesian fit, in the order of `fit.stocks`.

    Linf, K and each area's latest Z come from the posterior. Mean lengths say nothing of M, Lmat or
    the length-weight exponent, so those are drawn from `life` and `cv`. No model error or unseen
    change is added.
    """
    rng = np.random.default_rng(seed)
    lc = fit.stocks[0].lc
    posterior = fit.posterior
    rows = rng.choice(len(posterior["k"]), draws)
    fish, _ = draw_fish(life, cv, selectivity or Selectivity(lc, lc), draws, rng)
    fish = fish._replace(linf=posterior["linf"][rows, None], k=posterior["k"][rows, None])
    is_possible = _is_possible(fish)
    _require_enough(is_possible, draws)
    return [
        _status_draws(
            fish.subset(is_possible), life.lorenzen, lc, z, np.ones_like(z), target, draws
        )
        for z in posterior["z"][rows[is_possible]].T[..., None]
    ]
