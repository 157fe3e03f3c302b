"""Follow a cohort through continuous age, for its SPR, its reference points and the F behind a Z.

SPR is the spawning potential ratio, and F is the yearly fishing mortality of fully selected fish.
Age is continuous, as in the mean-length estimators, so neither t0 nor a maximum age matters.
Integrals over age are weighted sums at chosen ages, the quadrature nodes. A set is one life history
with one selectivity, and many sets are computed at once for the Monte Carlo draws.

L50 and L95 are the lengths at 50% and 95% selection. Lc is the length from which fish count in the
mean lengths. An `lc` of the type CurveOrLc is a Selectivity, or the length of knife-edge selection.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from lbar.biology.life_history import LifeHistory
from lbar.biology.per_recruit import LARGEST_F, LORENZEN_EXPONENT, PerRecruit, lorenzen_factor
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.curves import logistic
from lbar.errors import InputError
from lbar.lengths import Selectivity

# The largest F searched for Fmax, and for any reference point under a logistic curve. The curve's
# lower tail selects a few fish of every length, so an absurdly high F would meet any SPR target.
LARGEST_FMAX = 20.0
# Under logistic selectivity or maturity, a cohort is followed from this share of Linf.
_SMALLEST_SIZE = 0.02
# Fish that are selected less than this even at Linf are taken never to be caught.
_LEAST_SELECTED = 0.05
# A grid of F, in multiples of M. Z is computed on the grid, and F is then interpolated from Z.
_F_OVER_M = np.append(0, np.geomspace(0.1, 400, 27))

Rounding = Literal["nearest", "up", "down"]
CurveOrLc = Selectivity | float
_ROUNDINGS = {"nearest": lambda age: math.floor(age + 0.5), "up": math.ceil, "down": math.floor}


class LifeAndGear(NamedTuple):
    """Life histories with their selectivities. Each array has shape (sets, 1).

    `b` is the exponent of the length-weight relation. `l_mat` and `l_mat95` are the lengths at 50%
    and 95% maturity: equal for a knife edge, and NaN if unknown. `l50` and `l95` are those of
    selection.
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
        """Make a single set."""
        l_mat = life.l_mat or np.nan
        values = life.linf, life.k, life.m, life.b, l_mat, life.l_mat95 or l_mat
        return cls(*np.array([*values, curve.l50, curve.l95], float)[:, None, None])

    def subset(self, keep: Bools | Ints) -> LifeAndGear:
        return LifeAndGear(*(values[keep] for values in self))

    def selected_at(self, lengths: Floats | float) -> Floats:
        return logistic(lengths, self.l50, self.l95 - self.l50)

    def is_ever_caught(self) -> Bools:
        return self.selected_at(self.linf * (1 - 1e-9))[:, 0] >= _LEAST_SELECTED


class _Quadrature:
    """A Gauss-Legendre rule for integrals over age, which is accurate for exp(-F * age) at any F.

    Age is cut into intervals, called panels, with `nodes` points in each. The panels start narrow
    after each break and then widen. The breaks are the ages at L50, at maturity and at Lc. There
    are `panels` of them between two breaks, and the first covers the share `narrowest` of that
    span.
    """

    def __init__(self, nodes: int, panels: int, narrowest: float) -> None:
        self.nodes, self.weights = legendre.leggauss(nodes)
        basis = np.linalg.inv(legendre.legvander(self.nodes, nodes - 1))
        # This turns values at a panel's nodes into integrals from the panel's start to each node.
        self.running = legendre.legval(self.nodes, legendre.legint(basis, lbnd=-1))
        self.widening = np.append(0, np.geomspace(narrowest, 1, panels))
        self.even = np.linspace(0, 1, panels + 4)

    def edges(self, fish: LifeAndGear, lc: float | None) -> Floats:
        """Return the panels' edges for each set, in years since length zero."""

        def age_at(lengths: Floats) -> Floats:
            return -np.log1p(-np.clip(lengths / fish.linf, _SMALLEST_SIZE / 2, 0.99999)) / fish.k

        lengths = [fish.l50, np.where(fish.l_mat > 0, fish.l_mat, fish.l50)]
        if lc:
            lengths.append(np.full_like(fish.l50, lc))
        if np.any((fish.l_mat95 > fish.l_mat) | (fish.l95 > fish.l50)):
            lengths.append(_SMALLEST_SIZE * fish.linf)
        breaks = np.sort(age_at(np.hstack(lengths)))
        first_break = breaks[:, :1]
        last_break = breaks[:, -1:]
        oldest = last_break + 50 / fish.m
        widening = breaks[..., None] + np.diff(breaks, append=oldest)[..., None] * self.widening
        # Even panels also cover the years of growth, and the rise of the selectivity.
        growing = first_break + (last_break + 3 / fish.k - first_break) * self.even
        rising = age_at(fish.l50 + (fish.l95 - fish.l50) * (8 * self.even - 4))
        edges = np.hstack([widening.reshape(len(breaks), -1), growing, rising])
        return np.sort(edges.clip(first_break, oldest))

    def running_integral(self, values: Floats, half_widths: Floats) -> Floats:
        """Integrate values at the nodes from the first edge up to each node.

        `values` and the result have shape (sets, ages). `half_widths` has shape (sets, panels, 1).
        """
        by_panel = values.reshape(*half_widths.shape[:2], -1) * half_widths
        totals = by_panel @ self.weights
        before = (totals.cumsum(axis=1) - totals)[..., None]
        return (before + by_panel @ self.running).reshape(values.shape)


_FINE = _Quadrature(8, 32, 1e-7)
# This is good to about 1e-3, which is ample for Monte Carlo draws.
_COARSE = _Quadrature(4, 7, 1e-3)


class Cohort(NamedTuple):
    """A cohort for each set, with no fishing. Arrays have shape (sets, ages).

    `size` is length over Linf. `numbers` are survivors per fish at L50, times each age's quadrature
    weight. `mature` and `selected` are shares. `exposure` is the years of fully selected fishing
    that a fish has lived through, so that exp(-F * exposure) of the fish survive fishing.
    """

    fish: LifeAndGear
    lorenzen: bool
    size: Floats
    numbers: Floats
    mature: Floats
    selected: Floats
    exposure: Floats

    def per_recruit(self) -> PerRecruit:
        """Return the per-recruit sums. SPR and the F at any SPR are NaN if maturity is unknown."""
        fish = self.fish
        biomass = self.numbers * self.size**fish.b
        spawning = biomass * np.where(fish.l_mat > 0, self.mature, np.nan)
        largest_f = LARGEST_FMAX if np.any(fish.l95 > fish.l50) else LARGEST_F
        return PerRecruit(self.exposure, spawning, biomass * self.selected, largest_f)

    def apparent_z(self, lc: float, f: Floats) -> Floats:
        """Return the Z that Beverton and Holt's estimator gives from the catch's mean length.

        The mean is of the fish from Lc up, at equilibrium. `f` and the result have shape (sets,
        Fs).
        """
        size_at_lc = lc / self.fish.linf
        caught = np.where(self.size > size_at_lc, self.numbers * self.selected, 0)
        ages = caught.any(axis=0)
        caught = caught[:, ages]
        exposure = self.exposure[:, ages]
        # Survival is counted from Lc, so that a high F does not underflow.
        at_lc = np.where(caught > 0, exposure, np.inf).min(axis=1, keepdims=True)
        survival = np.exp(f[..., None] * np.minimum(at_lc - exposure, 0)[:, None])
        mean = np.matvec(survival, caught * self.size[:, ages]) / np.matvec(survival, caught)
        return self.fish.k * (1 - mean) / (mean - size_at_lc)

    def fishing_mortality(self, lc: float, z: Floats) -> Floats:
        """Invert `apparent_z`: return the fully selected F that gives each Z, by set and year.

        F is 0 where Z is below that of an unfished stock. F is simply Z - M when all fish from Lc
        up are fully selected and share one M.
        """

        def interpolate(levels: Floats) -> Floats:
            return np.array([*map(np.interp, z, self.apparent_z(lc, levels), levels)])

        if not self.lorenzen and np.all(self.fish.selected_at(lc) == 1):
            return np.maximum(z - self.fish.m, 0)
        f = interpolate(np.minimum(self.fish.m * _F_OVER_M, LARGEST_FMAX))
        if len(z) > 1:
            return f
        # A single set is a point estimate, so refine its F on a finer grid around the first answer.
        nearby = np.outer(f, [0.98, 0.999, 1.001, 1.02]).clip(max=LARGEST_FMAX)
        return interpolate(np.union1d(nearby, [0, LARGEST_FMAX])[None])


def as_selectivity(life: LifeHistory, selection: Selectivity | float) -> Selectivity:
    """Return a curve unchanged, or a length as a knife edge. Refuse an L50 outside (0, Linf)."""
    is_curve = isinstance(selection, Selectivity)
    length = selection.l50 if isinstance(selection, Selectivity) else selection
    if not 0 < length < life.linf:
        raise InputError(
            f"{'The L50 of selectivity' if is_curve else 'Lc'} ({length:g}) must be above 0 and"
            f" below Linf ({life.linf:g}). Check that both are in one unit and one length type."
        )
    return selection if isinstance(selection, Selectivity) else Selectivity(length, length)


def cohorts(fish: LifeAndGear, lc: float | None, lorenzen: bool) -> Cohort:
    """Follow an unfished cohort of each set. Give `lc` if mean lengths from Lc up will be needed.

    With `lorenzen`, M falls with weight and `fish.m` is the mean M of adults. If maturity is
    unknown, the adults are the fish from Lc up, or from L50 up when there is no `lc`.
    """
    quadrature = _FINE if len(fish.k) == 1 else _COARSE
    edges = quadrature.edges(fish, lc)
    half_widths = np.diff(edges)[..., None] / 2
    ages = (edges[:, :-1, None] + half_widths * (quadrature.nodes + 1)).reshape(len(edges), -1)
    weights = (half_widths * quadrature.weights).reshape(ages.shape)
    size = -np.expm1(-fish.k * ages)
    l_mat, l_mat95 = np.where(fish.l_mat > 0, [fish.l_mat, fish.l_mat95], lc or fish.l50)
    mature = logistic(size * fish.linf, l_mat, l_mat95 - l_mat)
    selected = fish.selected_at(size * fish.linf)
    # The hazard is M summed over a fish's life so far.
    hazard = fish.m * ages
    if lorenzen:
        shape = size ** (LORENZEN_EXPONENT * fish.b)
        hazard = fish.m * quadrature.running_integral(shape, half_widths)
        hazard *= lorenzen_factor(shape, lambda factor: weights * mature * np.exp(-factor * hazard))
    at_l50 = abs(size - fish.l50 / fish.linf).argmin(axis=1, keepdims=True)
    numbers = weights * np.exp(np.take_along_axis(hazard, at_l50, 1) - hazard)
    exposure = quadrature.running_integral(selected, half_widths).clip(0)
    return Cohort(fish, lorenzen, size, numbers, mature, selected, exposure)


def cohort(life: LifeHistory, selectivity: Selectivity, lc: float | None = None) -> Cohort:
    """Follow the cohort of one life history."""
    fish = LifeAndGear.of(life, selectivity)
    if not fish.is_ever_caught():
        raise InputError(
            f"Fish that grow to {life.linf:g} would hardly be caught with an L50 of"
            f" {selectivity.l50:g}. Check that both are in one unit and one length type."
        )
    return cohorts(fish, lc, life.lorenzen)


def _maturity_length(life: LifeHistory) -> float:
    if life.l_mat is None:
        raise InputError("Spawning potential needs a length at maturity. Give l_mat.")
    return life.l_mat


def _per_recruit(life: LifeHistory, lc: CurveOrLc) -> PerRecruit:
    selectivity = as_selectivity(life, lc)
    _maturity_length(life)
    return cohort(life, selectivity).per_recruit()


def _root(function: Callable[[float], float], lower: float, upper: float) -> float | None:
    """Return the root between two bounds, or None if the function has one sign at both."""
    from scipy.optimize import brentq

    if function(lower) * function(upper) > 0:
        return None
    return brentq(function, lower, upper, xtol=1e-10)


def spr(life: LifeHistory, lc: CurveOrLc, f: ArrayLike) -> Floats:
    """Return the spawning biomass per recruit at F, over that with no fishing."""
    return _per_recruit(life, lc).spr(f)


def f_at_spr(life: LifeHistory, lc: CurveOrLc, target: float = 0.3) -> float | None:
    """Return the F that brings SPR down to the target, or None when no F can."""
    return _per_recruit(life, lc).finite_f_at(target)


def annual_f_at_spr(
    life: LifeHistory, lc: CurveOrLc, target: float = 0.3, rounding: Rounding = "nearest"
) -> float | None:
    """Return `f_at_spr` with whole ages and a plus group (Huynh's dissertation, appendix D).

    Maturity is knife-edge and M is constant. The ages at maturity and at knife-edge selection are
    rounded as `rounding` says. A logistic selectivity is evaluated at each age's length.
    """
    selectivity = as_selectivity(life, lc)
    if life.t0 is None or life.max_age is None:
        raise InputError("SPR with annual ages needs t0 and max_age.")
    oldest = round(life.max_age)
    # The plus group is written out, as older ages that keep the last age's weight.
    ages = np.arange(life.max_age + 50 / life.m)[None]

    def knife_edge(length: float) -> Floats:
        first_age = min(_ROUNDINGS[rounding](life.age_at(length)), oldest)
        return np.where(ages >= first_age, 1.0, 0)

    size = np.maximum(-np.expm1(-life.k * (ages.clip(max=oldest) - life.t0)), 0)
    spawning = np.exp(-life.m * ages) * size**life.b * knife_edge(_maturity_length(life))
    selected = selectivity.at(size * life.linf) if selectivity.rise else knife_edge(selectivity.l50)
    largest_f = LARGEST_FMAX if selectivity.rise else LARGEST_F
    exposure = selected.cumsum() - selected
    return PerRecruit(exposure, spawning, spawning, largest_f).finite_f_at(target)


@dataclass(frozen=True)
class ReferencePoints:
    """The reference points, with None for any that does not exist.

    `f_target`, `f30` and `f40` are the Fs at the target SPR, at 30% and at 40%. `f01` is F0.1, and
    `fmax` maximises yield per recruit. `lc_for_target` is the L50 that would give the target SPR at
    the current F, with a selectivity curve as steep as today's. It is None if no L50 gives exactly
    the target, as when every L50 would exceed it. NaN means that it was not computed.
    """

    f_target: float | None
    f30: float | None
    f40: float | None
    f01: float | None
    fmax: float | None
    current_spr: float
    lc_for_target: float | None


def points_of(per_recruit: PerRecruit, f: float, target: float) -> ReferencePoints:
    """Return the reference points, with `current_spr` at `f` and NaN for `lc_for_target`."""
    slope = per_recruit.yield_slope
    # Yield can rise again at an absurd F, from fish on the tail of the selectivity curve.
    past_the_peak = (level for level in np.geomspace(0.05, LARGEST_FMAX, 12) if slope(level) < 0)
    fmax = _root(slope, 0, next(past_the_peak, LARGEST_FMAX))
    tenth = 0.1 * slope(0)
    f01 = _root(lambda level: slope(level) - tenth, 0, fmax or LARGEST_FMAX)
    f_target, f30, f40 = map(per_recruit.finite_f_at, (target, 0.3, 0.4))
    return ReferencePoints(f_target, f30, f40, f01, fmax, float(per_recruit.spr(f)), math.nan)


def reference_points(
    life: LifeHistory, lc: CurveOrLc, f: float, target: float = 0.3
) -> ReferencePoints:
    """Return the reference points, with `current_spr` and `lc_for_target` at a constant `f`."""
    rise = as_selectivity(life, lc).rise

    def excess(l50: float) -> float:
        return float(spr(life, Selectivity(l50, l50 + rise), f)) - target

    points = points_of(_per_recruit(life, lc), f, target)
    return replace(points, lc_for_target=_root(excess, 0.03 * life.linf, 0.9999 * life.linf))
