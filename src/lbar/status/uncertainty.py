"""Monte Carlo status: draw a life history, refit, and recompute the reference point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lbar.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.models.resampling import Resampler
from lbar.models.result import Fit
from lbar.models.selection import Criterion
from lbar.status.life_history import LifeHistory, Uncertainty
from lbar.status.overfishing import f_limit

LEVEL = 0.9
DRAWN = ("linf", "k", "m", "l_mat", "b")
_SOURCES = {
    "Growth (Linf and K)": ("linf", "k"),
    "Natural mortality": ("m",),
    "Length at maturity": ("l_mat",),
    "Length-weight exponent": ("b",),
    "Sampling error and choice of model": ("base_z",),
}


@dataclass(frozen=True, eq=False)
class StatusDraws:
    """One stock's possible draws. `z_by_year` has a row per draw.

    `values` holds `linf`, `k`, `m`, `l_mat`, `b`, and the latest `z`, `f`, `f30`, `f_target`,
    `f_over_f30` and `f_over_f_target`. A reference point that no F reaches is infinite.
    """

    values: dict[str, Floats]
    z_by_year: Floats
    models: list[str]
    impossible: int

    def interval(self, name: str) -> tuple[float, float]:
        """The central 90% interval."""
        lower, upper = central_interval(self.values[name])
        return float(lower), float(upper)

    @property
    def p_overfishing(self) -> float:
        ratio = self.values["f_over_f_target"]
        return math.nan if np.isnan(ratio).any() else float((ratio > 1).mean())

    def drivers(self) -> dict[str, float]:
        """The share of the variance in ranked relative F that each source explains by itself."""
        outcome = self.values["f_over_f_target"]
        outcome = _ranks(
            self.values["f"] / self.values["m"] if np.isnan(outcome).any() else outcome
        )
        shares = {}
        for source, names in _SOURCES.items():
            varied = [_ranks(self.values[n]) for n in names if np.ptp(self.values[n]) > 0]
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


def draw_life_history(life: LifeHistory, cv: Uncertainty, rng: np.random.Generator) -> LifeHistory:
    """Lognormal draws with the given values as medians. An impossible one raises InputError."""
    normal = rng.standard_normal(len(DRAWN))
    rho = cv.growth_correlation
    normal[1] = rho * normal[0] + math.sqrt(1 - rho**2) * normal[1]
    factors = {
        name: math.exp(deviate * math.sqrt(math.log1p(getattr(cv, name) ** 2)))
        for name, deviate in zip(DRAWN, normal, strict=True)
    }
    factors["l_mat95"] = factors["l_mat"]
    drawn = {name: getattr(life, name) * by for name, by in factors.items() if getattr(life, name)}
    return replace(life, **drawn)


def _row(life: LifeHistory, lc: float, z: float, target: float) -> dict[str, float]:
    f, f30 = max(z - life.m, 0.0), f_limit(life, lc, 0.3)
    f_target = f30 if target == 0.3 else f_limit(life, lc, target)
    inputs = {name: getattr(life, name) or math.nan for name in DRAWN}
    ratios = {"f_over_f30": f / f30, "f_over_f_target": f / f_target}
    return inputs | {"z": z, "f": f, "f30": f30, "f_target": f_target} | ratios


def _gather(
    rows: list[dict[str, float]], z_by_year: list[Floats], models: list[str], asked: int
) -> StatusDraws:
    if len(rows) < max(asked // 10, 2):
        raise CannotFitError(
            f"Only {len(rows)} of {asked} draws of the life history were possible. Check that "
            "Linf is well above Lc, the mean lengths and Lmat, or lower the CVs."
        )
    values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return StatusDraws(values, np.array(z_by_year), models, asked - len(rows))


def draw_status(
    fits: Sequence[Fit],
    lives: Sequence[LifeHistory],
    cvs: Sequence[Uncertainty],
    *,
    target: float = 0.3,
    draws: int = 1000,
    seed: int = 0,
    criterion: Criterion = "aicc",
) -> list[StatusDraws]:
    """Status draws for each stock of the fits, which compete for the same data.

    The fits are ML, MLCR or multispecies models, or one effort model. A draw is impossible
    when Linf falls to Lc, Lmat or the overall mean length; those are counted and left out.
    """
    if not all(fit._landscapes for fit in fits) and [fit.model for fit in fits] != ["effort"]:
        raise InputError("Status draws need change-point fits, or one effort fit.")
    rng, resampler = np.random.default_rng(seed), Resampler(fits, criterion)
    rows: list[list[dict[str, float]]] = [[] for _ in lives]
    histories: list[list[Floats]] = [[] for _ in lives]
    models = []
    for _ in range(draws):
        try:
            drawn = [draw_life_history(life, cv, rng) for life, cv in zip(lives, cvs, strict=True)]
            stocks = [
                replace(stock, linf=life.linf, k=life.k, m=life.m, b=life.b)
                for stock, life in zip(fits[0].stocks, drawn, strict=True)
            ]
            draw = resampler.draw(stocks, rng)
        except (InputError, CannotFitError):
            continue
        models.append(draw.fit.label)
        for i, (stock, life) in enumerate(zip(stocks, drawn, strict=True)):
            row = _row(replace(life, m=draw.m[i]), stock.lc, draw.z[i][-1], target)
            rows[i].append(row | {"base_z": draw.base_z[i]})
            histories[i].append(draw.z[i])
    return [_gather(*pair, models, draws) for pair in zip(rows, histories, strict=True)]


def posterior_status(
    fit: Fit, life: LifeHistory, cv: Uncertainty, *, target: float, draws: int, seed: int
) -> list[StatusDraws]:
    """A Bayesian fit's posterior of F and relative F. Lengths say nothing of M, Lmat or b."""
    rng, fixed_growth = np.random.default_rng(seed), replace(cv, linf=0.0, k=0.0)
    rows: list[list[dict[str, float]]] = [[] for _ in fit.stocks]
    for at in rng.choice(len(fit.posterior["k"]), draws):
        try:
            drawn = draw_life_history(life, fixed_growth, rng)
            drawn = replace(drawn, linf=fit.posterior["linf"][at], k=fit.posterior["k"][at])
        except InputError:
            continue
        for i, z in enumerate(fit.posterior["z"][at]):
            rows[i].append(_row(drawn, fit.stocks[i].lc, z, target))
    return [_gather(stock_rows, [], [], draws) for stock_rows in rows]
