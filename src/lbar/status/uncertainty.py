"""Monte Carlo status: draw a life history, refit, and recompute the reference point.

What a fit cannot know: that its assumptions fail, and what the latest years held.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lbar.biology.life_history import DRAWN, SMALLEST_MATURITY, LifeHistory, Uncertainty
from lbar.core.arrays import Bools, Floats
from lbar.errors import CannotFitError, InputError
from lbar.lengths.selectivity import Selectivity
from lbar.models.data import log_sd
from lbar.models.mean_length.prediction import unseen_years
from lbar.models.mean_length.resampling import can_refit, resample
from lbar.models.mean_length.structure import LifeDraws
from lbar.models.result import Criterion, Fit, select
from lbar.status.cohort import LifeAndGear, cohorts
from lbar.status.reference_points import per_recruit_of

# `Uncertainty.model_error` is for a mean length that is at least this far below Linf.
REFERENCE_GAP = 0.5
LARGEST_LOG_SD = 1.0


@dataclass(frozen=True)
class ModelError:
    """Log SDs of one error in every year's Z, and of a yearly step in F in the unseen years."""

    z_log_sd: float
    step_log_sd: float
    unseen_years: int

    def draw(self, count: int, years: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A row for each draw: a factor for Z, and one for each year's F."""
        steps = np.zeros((count, years))
        steps[:, years - self.unseen_years :] = rng.standard_normal((count, self.unseen_years))
        by_year = np.exp(self.step_log_sd * np.cumsum(steps, axis=1))
        return np.exp(self.z_log_sd * rng.standard_normal((count, 1))), by_year


def model_error_of(fit: Fit, stock: int, m: float, cv: Uncertainty) -> ModelError:
    """Z is in proportion to Linf less the mean length. Spread in growth, a dome and unequal sexes
    all distort the longest fish, so their effect grows as that gap closes.
    """
    data, z = fit.stocks[stock], max(float(fit.histories[stock].z_by_year[-1]), m)
    gap = (1 - data.lc / data.linf) * z / (z + data.k)
    grown = min(cv.model_error * REFERENCE_GAP / gap, LARGEST_LOG_SD)
    return ModelError(max(cv.model_error, grown), cv.unseen_change, unseen_years(fit, stock, m))


LEVEL = 0.9
DRAWS_AT_ONCE = 100
_SOURCES = {
    "Growth (Linf and K)": ("linf", "k"),
    "Natural mortality": ("m",),
    "Length at maturity": ("l_mat",),
    "Length-weight exponent": ("b",),
    "Sampling error and choice of model": ("base_z",),
    "Selectivity": ("l50", "l95"),
    "Selection of the longest fish": ("dome",),
    "Structure of the model": ("member",),
    "Size of the stock": ("scale",),
    "Model error": ("model_error",),
    "Unseen recent change": ("unseen_change",),
}


@dataclass(frozen=True, eq=False)
class StatusDraws:
    """One stock's possible draws. The histories have a row per draw.

    `values` holds `linf`, `k`, `m`, `l_mat`, `b`, `l50`, `l95`, and the latest `z`, `f`, `spr`,
    `f30`, `f_target`, `f_over_f30` and `f_over_f_target`. A reference point that no F reaches
    is infinite.
    """

    values: dict[str, Floats]
    z_by_year: Floats
    models: list[str]
    impossible: int
    relative_f_by_year: Floats
    f_by_year: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def interval(self, name: str) -> tuple[float, float]:
        """The central 90% interval."""
        lower, upper = central_interval(self.values[name])
        return float(lower), float(upper)

    @property
    def p_overfishing(self) -> float:
        ratio = self.values["f_over_f_target"]
        return math.nan if np.isnan(ratio).any() else float((ratio > 1).mean())

    def p_overfished(self, limit: float) -> float:
        """The share of the draws whose depletion is under the limit, or NaN if they have none."""
        if "depletion" not in self.values:
            return math.nan
        return float(np.mean(self.values["depletion"] < limit))

    def drivers(self) -> dict[str, float]:
        """The share of the variance in ranked relative F that each source explains by itself."""
        outcome = self.values["f_over_f_target"]
        outcome = _ranks(
            self.values["f"] / self.values["m"] if np.isnan(outcome).any() else outcome
        )
        shares = {}
        for source, names in _SOURCES.items():
            varied = [_ranks(self.values[n]) for n in names if np.ptp(self.values.get(n, 0)) > 0]
            if varied and outcome.any():
                design = np.column_stack(varied)
                explained = design @ np.linalg.lstsq(design, outcome)[0]
                shares[source] = float(explained @ explained / (outcome @ outcome))
        return dict(sorted(shares.items(), key=lambda item: -item[1]))


def central_interval(draws: Floats) -> Floats:
    return np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="nearest")


def _ranks(values: Floats) -> Floats:
    """Centred ranks, with ties averaged."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[position] - len(values) / 2)


def draw_fish(
    life: LifeHistory, cv: Uncertainty, curve: Selectivity, count: int, rng: np.random.Generator
) -> tuple[LifeAndGear, Bools]:
    """Lognormal draws with the given values as medians, and which of them are possible."""
    normal, rho = rng.standard_normal((len(DRAWN), count, 1)), cv.growth_correlation
    normal[1] = rho * normal[0] + math.sqrt(1 - rho**2) * normal[1]
    factors = {
        name: np.exp(deviates * log_sd(getattr(cv, name)))
        for name, deviates in zip(DRAWN, normal, strict=True)
    }
    given, (l50, l95) = LifeAndGear.of(life, curve), curve.draw(count, rng)
    drawn = {name: getattr(given, name) * by for name, by in factors.items()}
    fish = LifeAndGear(
        **drawn, l_mat95=given.l_mat95 * factors["l_mat"], l50=l50[:, None], l95=l95[:, None]
    )
    return fish, _is_possible(fish)


def _is_possible(fish: LifeAndGear) -> Bools:
    maturity = (fish.l_mat / fish.linf)[:, 0]
    return fish.is_ever_caught & ~((maturity >= 1) | (maturity < SMALLEST_MATURITY))


def _require_enough(possible: Bools, asked: int) -> None:
    if possible.sum() < max(asked // 10, 2):
        raise CannotFitError(
            f"Only {possible.sum()} of {asked} draws of the life history were possible. Check that "
            "Linf is well above Lc, the mean lengths and Lmat, or lower the CVs."
        )


def _assess(
    fish: LifeAndGear, lorenzen: bool, lc: float, z: Floats, unseen: Floats, target: float
) -> tuple[dict[str, Floats], Floats, Floats, Floats]:
    """The latest values, and Z, relative F and F by year. A Z below M counts as no fishing."""
    parts = []
    # A hundred draws at a time stay in the processor's cache.
    for rows in np.array_split(np.arange(len(z)), max(len(z) // DRAWS_AT_ONCE, 1)):
        some = cohorts(fish.subset(rows), lc, lorenzen=lorenzen)
        shown, per_recruit = some.fishing_mortality(lc, z[rows]), per_recruit_of(some)
        f30, spr = per_recruit.f_at(0.3), per_recruit.spr(shown[:, -1] * unseen[rows, -1])
        parts.append((shown, f30, f30 if target == 0.3 else per_recruit.f_at(target), spr))
    shown, f30, f_target, spr = map(np.concatenate, zip(*parts, strict=True))
    f = shown * unseen
    z, relative_f = z + f - shown, f / f_target[:, None]
    latest = {name: getattr(fish, name)[:, 0] for name in (*DRAWN, "l50", "l95")}
    latest |= {"z": z[:, -1], "f": f[:, -1], "f30": f30, "f_target": f_target, "spr": spr}
    latest |= {"f_over_f30": f[:, -1] / f30, "f_over_f_target": relative_f[:, -1]}
    return latest, z, relative_f, f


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
    """Status draws for each stock of the fits, which compete for the same data.

    The fits are ML, MLCR or multispecies models, or one effort model. Selection is a knife edge
    at Lc for a stock with no selectivity. Model error is sized from `selected`, by default the
    fit that `select` takes. A draw is impossible when Linf falls to Lc, Lmat or the overall mean
    length; those are counted and left out.
    """
    if not all(fit._landscapes for fit in fits) and [fit.model for fit in fits] != ["effort"]:
        raise InputError("Status draws need change-point fits, or one effort fit.")
    rng, selected = np.random.default_rng(seed), selected or select(fits, criterion)
    stocks, curves = selected.stocks, selectivities or [None] * len(lives)
    drawn = [
        draw_fish(life, cv, curve or Selectivity(stock.lc, stock.lc), draws, rng)
        for life, cv, curve, stock in zip(lives, cvs, curves, stocks, strict=True)
    ]
    growth = LifeDraws(
        *(np.hstack([getattr(one, n) for one, _ in drawn]) for n in LifeDraws._fields)
    )
    possible = np.logical_and.reduce([can_refit(fits, growth), *(okay for _, okay in drawn)])
    _require_enough(possible, draws)
    refits = resample(fits, LifeDraws(*(values[possible] for values in growth)), criterion, rng)
    _require_enough(kept := np.isfinite(np.hstack(refits.z).sum(axis=1)), draws)
    models, found = [fits[model].label for model in refits.model[kept]], []
    targets = np.broadcast_to(target, len(lives))
    for i, (life, cv) in enumerate(zip(lives, cvs, strict=True)):
        fish = drawn[i][0].subset(possible)._replace(m=refits.m[:, [i]]).subset(kept)
        z = refits.z[i][kept]
        factor, unseen = model_error_of(selected, i, life.m, cv).draw(len(z), z.shape[1], rng)
        latest, z, *by_year = _assess(
            fish, life.lorenzen, stocks[i].lc, z * factor, unseen, targets[i]
        )
        latest |= {"model_error": factor[:, 0], "unseen_change": unseen[:, -1]}
        latest["base_z"] = refits.base_z[kept, i]
        found.append(StatusDraws(latest, z, models, draws - len(z), *by_year))
    return found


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
    """A Bayesian fit's posterior of F and relative F. Lengths say nothing of M, Lmat or b."""
    rng, lc = np.random.default_rng(seed), fit.stocks[0].lc
    at = rng.choice(len(fit.posterior["k"]), draws)
    fish = draw_fish(life, cv, selectivity or Selectivity(lc, lc), draws, rng)[0]
    fish = fish._replace(linf=fit.posterior["linf"][at, None], k=fit.posterior["k"][at, None])
    _require_enough(kept := _is_possible(fish), draws)
    found = []
    for z in fit.posterior["z"][at[kept]].T[..., None]:
        latest, z, *by_year = _assess(
            fish.subset(kept), life.lorenzen, lc, z, np.ones_like(z), target
        )
        found.append(StatusDraws(latest, z, [], draws - len(z), *by_year))
    return found
