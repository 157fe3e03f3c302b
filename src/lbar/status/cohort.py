"""Cohorts at equilibrium, in continuous age, and the F behind a Z that lengths show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from lbar.biology.life_history import LifeHistory
from lbar.biology.per_recruit import LORENZEN_EXPONENT, lorenzen_factor
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.curves import logistic
from lbar.errors import InputError
from lbar.lengths.selectivity import Selectivity

LARGEST_FMAX = 20.0
_SMALLEST_SIZE, _EVER_SELECTED = 0.02, 0.05
# F as a multiple of M, for reading many draws' F off a curve.
_F_OVER_M = np.append(0, np.geomspace(0.1, 400, 27))


class LifeAndGear(NamedTuple):
    """Life histories with their selectivities. Each array has shape (sets, 1).

    `l_mat` is NaN when maturity is unknown, and `l_mat95` equals it for a knife edge.
    """

    linf: Floats
    k: Floats
    m: Floats
    b: Floats
    l_mat: Floats
    l_mat95: Floats
    l50: Floats
    l95: Floats

    @classmethod
    def of(cls, life: LifeHistory, curve: Selectivity) -> LifeAndGear:
        l_mat = life.l_mat or np.nan
        values = life.linf, life.k, life.m, life.b, l_mat, life.l_mat95 or l_mat
        return cls(*np.array([*values, curve.l50, curve.l95], dtype=float)[:, None, None])

    def subset(self, keep: Bools | Ints) -> LifeAndGear:
        return LifeAndGear(*(values[keep] for values in self))

    @property
    def rise(self) -> Floats:
        return self.l95 - self.l50

    @property
    def is_ever_caught(self) -> Bools:
        return logistic(self.linf * (1 - 1e-9), self.l50, self.rise)[:, 0] >= _EVER_SELECTED


class _Quadrature:
    """Gauss-Legendre panels that widen away from each break, to follow exp(-F * age) at any F."""

    def __init__(self, nodes: int, panels: int, narrowest: float) -> None:
        self.nodes, self.weights = legendre.leggauss(nodes)
        basis = np.linalg.inv(legendre.legvander(self.nodes, nodes - 1))
        # Turns values at a panel's nodes into integrals from the panel's start to each node.
        self.running = legendre.legval(self.nodes, legendre.legint(basis, lbnd=-1))
        self.widening = np.append(0, np.geomspace(narrowest, 1, panels))
        self.even = np.linspace(0, 1, panels + 4)

    def edges(self, fish: LifeAndGear, lc: float | None) -> Floats:
        """In years since length zero. A logistic's rise gets panels of its own."""

        def ages(lengths: Floats) -> Floats:
            return -np.log1p(-np.clip(lengths / fish.linf, _SMALLEST_SIZE / 2, 0.99999)) / fish.k

        lengths = [fish.l50, np.where(fish.l_mat > 0, fish.l_mat, fish.l50)]
        lengths += [np.full_like(fish.l50, lc)] if lc else []
        if (fish.l_mat95 > fish.l_mat).any() or (fish.l95 > fish.l50).any():
            lengths.append(_SMALLEST_SIZE * fish.linf)
        breaks = np.sort(ages(np.hstack(lengths)))
        first, latest = breaks[:, :1], breaks[:, -1:]
        last = latest + 50 / fish.m
        widening = breaks[..., None] + np.diff(breaks, append=last)[..., None] * self.widening
        even = first + (latest + 3 / fish.k - first) * self.even
        rise = ages(fish.l50 + fish.rise * (8 * self.even - 4))
        edges = np.hstack([widening.reshape(len(breaks), -1), even, rise])
        return np.sort(np.clip(edges, first, last))

    def running_integral(self, values: Floats, half_widths: Floats) -> Floats:
        by_panel = values.reshape(*half_widths.shape[:2], -1) * half_widths
        totals = by_panel @ self.weights
        before = (np.cumsum(totals, axis=1) - totals)[..., None]
        return (before + by_panel @ self.running).reshape(values.shape)


# The coarse one is good to about 1e-3, which is ample for Monte Carlo draws.
_FINE, _COARSE = _Quadrature(8, 32, 1e-7), _Quadrature(4, 7, 1e-3)


@dataclass(frozen=True, eq=False)
class Cohort:
    """Values with shape (sets, ages). `size` is length over Linf; `numbers` is with no fishing.

    `exposure` is the years of fully selected fishing that a fish has lived through.
    """

    fish: LifeAndGear
    lorenzen: bool
    size: Floats
    numbers: Floats
    mature: Floats
    selected: Floats
    exposure: Floats

    def apparent_z(self, lc: float, f: Floats) -> Floats:
        """The Z that the mean length of the catch from Lc up implies, with f's shape (sets, Fs)."""
        cut = lc / self.fish.linf
        caught = self.numbers * self.selected * (self.size > cut)
        ages = caught.any(axis=0)
        caught, size, exposure = caught[:, ages], self.size[:, ages], self.exposure[:, ages]
        at_lc = np.where(caught > 0, exposure, np.inf).min(axis=1, keepdims=True)
        survival = np.exp(f[..., None] * np.minimum(at_lc - exposure, 0)[:, None])
        mean = np.matvec(survival, caught * size) / np.matvec(survival, caught)
        return self.fish.k * (1 - mean) / (mean - cut)

    def fishing_mortality(self, lc: float, z: Floats) -> Floats:
        """The fully selected F that gives each Z, or 0 where none is low enough.

        That is Z - M when all fish from Lc up are fully selected and share one M.
        """
        if not self.lorenzen and (logistic(lc, self.fish.l50, self.fish.rise) == 1).all():
            return np.maximum(z - self.fish.m, 0)
        f = self._interpolate_f(lc, np.minimum(self.fish.m * _F_OVER_M, LARGEST_FMAX), z)
        if len(z) == 1:
            # A point estimate is read again, from close beside the first reading.
            close = np.unique(np.append(0, np.outer(f, [0.98, 0.999, 1.001, 1.02])))
            f = self._interpolate_f(
                lc, np.append(close[close < LARGEST_FMAX], LARGEST_FMAX)[None], z
            )
        return f

    def _interpolate_f(self, lc: float, levels: Floats, z: Floats) -> Floats:
        curves = zip(z, self.apparent_z(lc, levels), levels, strict=True)
        return np.array([np.interp(*one) for one in curves])


def as_selectivity(life: LifeHistory, selection: Selectivity | float) -> Selectivity:
    is_curve = isinstance(selection, Selectivity)
    length = selection.l50 if isinstance(selection, Selectivity) else selection
    if not 0 < length < life.linf:
        raise InputError(
            f"{'The L50 of selectivity' if is_curve else 'Lc'} ({length:g}) must be above 0 and"
            f" below Linf ({life.linf:g}). Check that both are in one unit and one length type."
        )
    return selection if isinstance(selection, Selectivity) else Selectivity(length, length)


def cohorts(fish: LifeAndGear, lc: float | None, *, lorenzen: bool) -> Cohort:
    """Age is continuous, as in the estimators, so neither t0 nor a maximum age matters.

    Give `lc` to take means from it. Without maturity, the fish from Lc up stand for the adults.
    """
    rule = _FINE if len(fish.k) == 1 else _COARSE
    edges = rule.edges(fish, lc)
    half_widths = np.diff(edges)[..., None] / 2
    ages = (edges[:, :-1, None] + half_widths * (rule.nodes + 1)).reshape(len(edges), -1)
    weights, size = (half_widths * rule.weights).reshape(ages.shape), -np.expm1(-fish.k * ages)
    l_mat, l_mat95 = (np.where(one > 0, one, lc or fish.l50) for one in (fish.l_mat, fish.l_mat95))
    mature = logistic(size * fish.linf, l_mat, l_mat95 - l_mat)
    selected, hazard = logistic(size * fish.linf, fish.l50, fish.rise), fish.m * ages
    if lorenzen:
        shape = size ** (LORENZEN_EXPONENT * fish.b)
        hazard = fish.m * rule.running_integral(shape, half_widths)
        hazard = hazard * lorenzen_factor(shape, lambda by: weights * mature * np.exp(-by * hazard))
    at_l50 = np.take_along_axis(hazard, np.abs(size - fish.l50 / fish.linf).argmin(1)[:, None], 1)
    exposure = np.maximum(rule.running_integral(selected, half_widths), 0)
    return Cohort(
        fish, lorenzen, size, weights * np.exp(at_l50 - hazard), mature, selected, exposure
    )


def cohort(life: LifeHistory, selectivity: Selectivity, lc: float | None = None) -> Cohort:
    fish = LifeAndGear.of(life, selectivity)
    if not fish.is_ever_caught[0]:
        raise InputError(
            f"Fish that grow to {life.linf:g} would hardly be caught with an L50 of"
            f" {selectivity.l50:g}. Check that both are in one unit and one length type."
        )
    return cohorts(fish, lc, lorenzen=life.lorenzen)
