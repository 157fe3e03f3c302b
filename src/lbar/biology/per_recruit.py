"""Per-recruit sums: survivors by age, and spawning and yield at any F.

Beverton and Holt's recruitment. Recruits and spawning biomass are over their unfished levels.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.errors import InputError

LARGEST_F = 1e4
# M goes as weight to this power (Lorenzen 1996).
LORENZEN_EXPONENT = -0.288


def survivorship(z: Floats) -> tuple[Floats, Floats]:
    """Numbers per recruit at equilibrium, at the start of each age and on average through it.

    `z` has each age's mortality on its last axis. The last age holds all older fish.
    """
    start, dying = np.exp(z - np.cumsum(z, axis=-1)), -np.expm1(-z)
    start = np.concatenate([start[..., :-1], start[..., -1:] / dying[..., -1:]], axis=-1)
    return start, start * dying / z


def spawning_per_recruit(z: Floats, fecundity: Floats) -> Floats:
    """Summed over the last two axes: sexes or growth groups, and ages."""
    return (survivorship(z)[1] * fecundity).sum(axis=(-2, -1))


def lorenzen_factor(shape: Floats, adults: Callable[[Floats], Floats]) -> Floats:
    """The factor that gives each row of `shape` a mean of 1 over the unfished adults.

    `adults` gives their numbers by age when M is that factor on the shape, times the adults' M.
    """
    factor = 1 / shape[:, -1:]
    for _ in range(30):
        factor = 1 / np.average(shape, 1, adults(factor), keepdims=True)
    return factor


def lorenzen_m(m: Floats, lengths: Floats, l_mat: float, b: float) -> Floats:
    """An M by age that falls with weight, and whose mean over unfished adults is the given one."""
    shape = lengths ** (LORENZEN_EXPONENT * b)
    is_adult = lengths >= np.minimum(l_mat, lengths[:, -1:])
    return m * shape * lorenzen_factor(shape, lambda by: survivorship(m * by * shape)[1] * is_adult)


@dataclass(frozen=True, eq=False)
class PerRecruit:
    """Unfished cohorts, with shape (sets, ages): years of exposure to fishing, and biomass."""

    exposure: Floats
    spawning: Floats
    fishable: Floats
    largest_f: float = LARGEST_F

    def _survival(self, f: ArrayLike) -> Floats:
        """F has a value for each set, or any shape when there is one set."""
        return np.exp(-np.asarray(f)[..., None] * self.exposure.squeeze())

    def spr(self, f: ArrayLike) -> Floats:
        shares = self.spawning / self.spawning.sum(axis=1, keepdims=True)
        return np.asarray(np.vecdot(self._survival(f), shares.squeeze()))

    def yield_per_recruit(self, f: Floats) -> Floats:
        """In units of W_inf, per fish that would reach L50 with no fishing."""
        return np.asarray(f * (self._survival(f) @ self.fishable[0]))

    def yield_slope(self, f: float) -> float:
        return float((self._survival(f) * (1 - f * self.exposure[0])) @ self.fishable[0])

    def f_at(self, target: float) -> Floats:
        """Each set's F at an SPR, infinite where none reaches it.

        Newton's method on log SPR, which is convex in F and so is approached from below.
        """
        if not 0 < target < 1:
            raise InputError(f"The SPR target is {target:g}. Give a fraction, such as 0.3.")
        shares = self.spawning / self.spawning.sum(axis=1, keepdims=True)
        f = np.where(np.vecdot(shares, self.exposure == 0) >= target, np.inf, 0.0)
        moving = np.isfinite(f)
        while moving.any():
            exposure = self.exposure[moving]
            left = shares[moving] * np.exp(-f[moving, None] * exposure)
            total = left.sum(axis=1)
            f[moving] += (step := np.log(total / target) * total / np.vecdot(left, exposure))
            moving[moving] = (step > 1e-9 * f[moving]) & (f[moving] < self.largest_f)
        return np.where(f >= self.largest_f, np.inf, f)

    def only_f_at(self, target: float) -> float | None:
        return f if (f := float(self.f_at(target)[0])) < math.inf else None


def beverton_holt_recruits(depletion: float, steepness: float) -> float:
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def equilibrium_recruits(spr: float, steepness: float) -> float:
    """Below 0 where the stock could not bear this SPR for ever."""
    return (4 * steepness * spr - 1 + steepness) / ((5 * steepness - 1) * spr)


def compensation_of(steepness: float) -> float:
    """Goodyear's compensation ratio less 1, which has no upper bound."""
    return (5 * steepness - 1) / (1 - steepness)


def steepness_of(compensation: Any) -> Any:
    return (1 + compensation) / (5 + compensation)
