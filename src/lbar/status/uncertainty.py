"""Monte Carlo status: draw a life history, refit, and recompute the reference point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.lengths.selectivity import Selectivity
from lbar.models.changepoint.resampling import Draw, Resampler
from lbar.models.result import Fit
from lbar.models.selection import Criterion, select
from lbar.status.cohort import cohort
from lbar.status.life_history import LifeHistory, Uncertainty
from lbar.status.model_error import model_error_of
from lbar.status.per_recruit import f_at, schedule_of

LEVEL = 0.9
DRAWN = ("linf", "k", "m", "l_mat", "b")
_SOURCES = {
    "Growth (Linf and K)": ("linf", "k"),
    "Natural mortality": ("m",),
    "Length at maturity": ("l_mat",),
    "Length-weight exponent": ("b",),
    "Sampling error and choice of model": ("base_z",),
    "Selectivity": ("l50", "l95"),
    "Model error": ("model_error",),
    "Unseen recent change": ("unseen_change",),
}


@dataclass(frozen=True, eq=False)
class StatusDraws:
    """One stock's possible draws. The two histories have a row per draw.

    `values` holds `linf`, `k`, `m`, `l_mat`, `b`, `l50`, `l95`, and the latest `z`, `f`, `spr`,
    `f30`, `f_target`, `f_over_f30` and `f_over_f_target`. A reference point that no F reaches
    is infinite.
    """

    values: dict[str, Floats]
    z_by_year: Floats
    models: list[str]
    impossible: int
    relative_f_by_year: Floats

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


class _Drawn(NamedTuple):
    """One stock in one draw: its latest values, and its histories."""

    latest: dict[str, float]
    z: Floats
    relative_f: Floats


def _assess(
    life: LifeHistory,
    lc: float,
    selectivity: Selectivity | None,
    z: Floats,
    target: float,
    unseen: Floats | float = 1.0,
) -> _Drawn:
    """A drawn Z below the drawn M counts as no fishing. `unseen` multiplies F."""
    fish = cohort(life, selectivity or Selectivity(lc, lc), lc)
    shown = fish.fishing_mortality(lc, z)
    f, f30, f_target, spr = shown * unseen, math.nan, math.nan, math.nan
    if life.l_mat is not None:
        stages = schedule_of(fish)
        f30, spr = f_at(stages, 0.3) or math.inf, float(stages.spr(f[-1]))
        f_target = f30 if target == 0.3 else f_at(stages, target) or math.inf
    z = z + f - shown
    latest = {name: getattr(life, name) or math.nan for name in DRAWN}
    latest |= {"l50": fish.selectivity.l50, "l95": fish.selectivity.l95, "z": z[-1], "f": f[-1]}
    latest |= {"f30": f30, "f_target": f_target, "spr": spr}
    latest |= {"f_over_f30": f[-1] / f30, "f_over_f_target": f[-1] / f_target}
    return _Drawn(latest, z, f / f_target)


def _gather(drawn: Sequence[_Drawn], models: list[str], asked: int) -> StatusDraws:
    if len(drawn) < max(asked // 10, 2):
        raise CannotFitError(
            f"Only {len(drawn)} of {asked} draws of the life history were possible. Check that "
            "Linf is well above Lc, the mean lengths and Lmat, or lower the CVs."
        )
    latest, z, relative_f = zip(*drawn, strict=True)
    values = {name: np.array([row[name] for row in latest]) for name in latest[0]}
    return StatusDraws(values, np.array(z), models, asked - len(drawn), np.array(relative_f))


def draw_status(
    fits: Sequence[Fit],
    lives: Sequence[LifeHistory],
    cvs: Sequence[Uncertainty],
    *,
    target: float = 0.3,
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
    rng, resampler = np.random.default_rng(seed), Resampler(fits, criterion)
    # A stream of its own, so that switching model error on or off leaves the other draws alone.
    (other_rng,) = rng.spawn(1)
    selected, curves = selected or select(fits, criterion), selectivities or [None] * len(lives)
    errors = [
        model_error_of(selected, i, life.m, cv)
        for i, (life, cv) in enumerate(zip(lives, cvs, strict=True))
    ]

    def assess(i: int, life: LifeHistory, draw: Draw) -> _Drawn:
        factor, unseen = errors[i].draw(len(draw.z[i]), other_rng)
        curve, lc = curves[i], selected.stocks[i].lc
        life, z = replace(life, m=draw.m[i]), draw.z[i] * factor
        found = _assess(life, lc, curve and curve.draw(other_rng), z, target, unseen)
        found.latest.update(base_z=draw.base_z[i], model_error=factor, unseen_change=unseen[-1])
        return found

    by_draw, models = [], []
    for _ in range(draws):
        try:
            drawn = [draw_life_history(life, cv, rng) for life, cv in zip(lives, cvs, strict=True)]
            stocks = [
                replace(stock, linf=life.linf, k=life.k, m=life.m, b=life.b)
                for stock, life in zip(selected.stocks, drawn, strict=True)
            ]
            draw = resampler.draw(stocks, rng)
            by_draw.append([assess(i, life, draw) for i, life in enumerate(drawn)])
        except (InputError, CannotFitError):
            continue
        models.append(draw.fit.label)
    return [_gather([one[i] for one in by_draw], models, draws) for i in range(len(lives))]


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
    rng, fixed_growth = np.random.default_rng(seed), replace(cv, linf=0.0, k=0.0)
    by_draw = []
    for at in rng.choice(len(fit.posterior["k"]), draws):
        try:
            drawn = draw_life_history(life, fixed_growth, rng)
            drawn = replace(drawn, linf=fit.posterior["linf"][at], k=fit.posterior["k"][at])
            curve, by_area = selectivity and selectivity.draw(rng), fit.posterior["z"][at][:, None]
            by_draw.append([_assess(drawn, fit.stocks[0].lc, curve, z, target) for z in by_area])
        except InputError:
            continue
    return [_gather([one[i] for one in by_draw], [], draws) for i in range(len(fit.stocks))]
