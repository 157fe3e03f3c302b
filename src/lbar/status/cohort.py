"""One cohort at equilibrium, in continuous age, and the F behind a Z that lengths show."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from lbar.arrays import Floats
from lbar.errors import InputError
from lbar.lengths.selectivity import Selectivity
from lbar.status.life_history import LifeHistory
from lbar.status.natural_mortality import LORENZEN_EXPONENT

LARGEST_FMAX = 20.0
_NODES, _WEIGHTS = legendre.leggauss(8)
# Turns values at a panel's nodes into integrals from the panel's start to each node.
_RUNNING = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 7)), lbnd=-1)
)
# Panels widen away from each break, to follow exp(-F * age) at any F.
_PANELS = np.concatenate([[0], np.geomspace(1e-7, 1, 32)])
# A logistic's rise gets panels of its own, at these multiples of L95 - L50 from L50.
_ACROSS_RISE = np.linspace(-4, 4, 17)
_SMALLEST_SIZE, _EVER_SELECTED = 0.02, 0.05


@dataclass(frozen=True, eq=False)
class Cohort:
    """Values at quadrature ages. `size` is length over Linf, and `numbers` is with no fishing.

    `exposure` is the years of fully selected fishing that a fish has lived through.
    """

    life: LifeHistory
    selectivity: Selectivity
    size: Floats
    numbers: Floats
    mature: Floats
    selected: Floats
    exposure: Floats

    def apparent_z(self, lc: float, f: Floats) -> tuple[Floats, Floats]:
        """The Z that the mean length of the catch from Lc up implies, and its slope by F."""
        cut = lc / self.life.linf
        seen = (self.size > cut) & (self.selected > 0)
        size, exposure = self.size[seen], self.exposure[seen] - self.exposure[seen][0]
        caught = np.exp(-np.multiply.outer(f, exposure)) * (self.numbers * self.selected)[seen]
        caught /= caught.sum(axis=1, keepdims=True)
        mean = caught @ size
        shrinkage = caught @ (size * exposure) - mean * (caught @ exposure)
        k = self.life.k
        return k * (1 - mean) / (mean - cut), k * (1 - cut) * shrinkage / (mean - cut) ** 2

    def fishing_mortality(self, lc: float, z: Floats) -> Floats:
        """The fully selected F that gives each Z, or 0 where none is low enough.

        That is Z - M when all fish from Lc up are fully selected and share one M.
        """
        f = np.maximum(z - self.life.m, 0)
        if not self.life.lorenzen and self.selectivity.at(lc) == 1:
            return f
        levels, first, position = np.unique(z, return_index=True, return_inverse=True)
        f = f[first]
        for _ in range(30):
            apparent, slope = self.apparent_z(lc, f)
            moved = np.clip(f + (levels - apparent) / np.maximum(slope, 1e-9), 0, LARGEST_FMAX)
            step, f = np.abs(moved - f).max(), moved
            if step < 1e-4 * self.life.m:
                break
        return f[position]


def as_selectivity(life: LifeHistory, selection: Selectivity | float) -> Selectivity:
    is_curve = isinstance(selection, Selectivity)
    length = selection.l50 if isinstance(selection, Selectivity) else selection
    if not 0 < length < life.linf:
        raise InputError(
            f"{'The L50 of selectivity' if is_curve else 'Lc'} ({length:g}) must be above 0 and"
            f" below Linf ({life.linf:g}). Check that both are in one unit and one length type."
        )
    return selection if isinstance(selection, Selectivity) else Selectivity(length, length)


def _panels(life: LifeHistory, selectivity: Selectivity, lc: float | None) -> Floats:
    """The edges of the quadrature's panels, in years since length zero."""
    sizes = np.array([selectivity.l50, life.l_mat or 0, lc or 0]) / life.linf
    if life.l_mat95 is not None or selectivity.rise:
        sizes = np.append(sizes, _SMALLEST_SIZE)
    breaks = -np.log1p(-np.unique(sizes[(sizes > 0) & (sizes < 1)])) / life.k
    last, step = breaks[-1] + 50 / life.m, 0.1 / life.k
    widening = [a + (b - a) * _PANELS for a, b in itertools.pairwise([*breaks, last])]
    rise = (selectivity.l50 + selectivity.rise * _ACROSS_RISE) / life.linf
    others = np.append(
        np.arange(breaks[0], breaks[-1] + 30 * step, step), -np.log1p(-rise[rise < 1]) / life.k
    )
    return np.unique(np.concatenate([*widening, others[(others > breaks[0]) & (others < last)]]))


def _running_integral(values: Floats, half_widths: Floats) -> Floats:
    by_panel = values.reshape(len(half_widths), -1) * half_widths
    totals = by_panel @ _WEIGHTS
    return ((np.cumsum(totals) - totals)[:, None] + by_panel @ _RUNNING).ravel()


def _lorenzen_hazard(
    life: LifeHistory, half_widths: Floats, size: Floats, mature: Floats
) -> Floats:
    shape, weights = size ** (LORENZEN_EXPONENT * life.b), (half_widths * _WEIGHTS).ravel()
    cumulative, scale = _running_integral(shape, half_widths), life.m
    for _ in range(30):
        adults = weights * mature * np.exp(-scale * cumulative)
        scale = life.m * adults.sum() / (adults @ shape)
    return np.asarray(scale * cumulative)


def cohort(life: LifeHistory, selectivity: Selectivity, lc: float | None = None) -> Cohort:
    """Age is continuous, as in the estimators, so neither t0 nor a maximum age matters.

    Give `lc` to take means from it. Without maturity, the fish from Lc up stand for the adults.
    """
    if selectivity.at(life.linf * (1 - 1e-9)) < _EVER_SELECTED:
        raise InputError(
            f"Fish that grow to {life.linf:g} would hardly be caught with an L50 of"
            f" {selectivity.l50:g}. Check that both are in one unit and one length type."
        )
    edges = _panels(life, selectivity, lc)
    half_widths = np.diff(edges)[:, None] / 2
    ages = (edges[:-1, None] + half_widths * (_NODES + 1)).ravel()
    size = -np.expm1(-life.k * ages)
    l_mat = life.l_mat or lc or selectivity.l50
    mature = Selectivity(l_mat, life.l_mat95 or l_mat).at(size * life.linf)
    selected = selectivity.at(size * life.linf)
    hazard = _lorenzen_hazard(life, half_widths, size, mature) if life.lorenzen else life.m * ages
    at_l50 = np.interp(min(selectivity.l50 / life.linf, 0.99), size, hazard)
    numbers = (half_widths * _WEIGHTS).ravel() * np.exp(at_l50 - hazard)
    exposure = np.maximum(_running_integral(selected, half_widths), 0)
    return Cohort(life, selectivity, size, numbers, mature, selected, exposure)
