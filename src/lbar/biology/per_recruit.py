"""Sum survivors, spawning biomass and yield per recruit, and give Beverton and Holt's recruitment.

SPR, the spawning potential ratio, is spawning biomass per recruit divided by its unfished value.
Likewise, `depletion` is spawning biomass and "recruits" is recruitment, each as a fraction of its
unfished level. Steepness is the recruits at a depletion of 0.2. F, M and Z are fishing, natural and
total mortality.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.errors import InputError

# By default, an SPR that needs this F or more counts as unreachable.
LARGEST_F = 1e4
# M is proportional to weight to this power (Lorenzen 1996).
LORENZEN_EXPONENT = -0.288


def survivorship(z: Floats) -> tuple[Floats, Floats]:
    """Return equilibrium numbers per recruit: at the start of each age, and averaged over it.

    The last axis of `z` is age, and each value is the total mortality over one age step. The last
    age is a plus group.
    """
    start = np.exp(z - np.cumsum(z, axis=-1))
    dying = -np.expm1(-z)
    start[..., -1] /= dying[..., -1]
    return start, start * dying / z


def spawning_per_recruit(z: Floats, fecundity: Floats) -> Floats:
    """Return equilibrium spawning output per recruit, summed over the last two axes.

    Those axes are sex (or growth group) and age. Each sex or group starts with one recruit.
    """
    return (survivorship(z)[1] * fecundity).sum(axis=(-2, -1))


def lorenzen_factor(shape: Floats, adults: Callable[[Floats], Floats]) -> Floats:
    """Return the factor that gives each row of `shape` a mean of 1 over the unfished adults.

    `shape` is relative M by (life history, age). `adults(factor)` must return the unfished adult
    numbers at age for a trial factor. The numbers and the factor depend on each other, so they are
    found by iteration. The result is a column, with one factor for each row.
    """
    factor = 1 / shape[:, -1:]
    for _ in range(30):
        factor = 1 / np.average(shape, 1, adults(factor), keepdims=True)
    return factor


def lorenzen_m(m: Floats, lengths: Floats, l_mat: float, b: float) -> Floats:
    """Return an M by age that falls with weight, and whose mean over unfished adults is `m`.

    `lengths` has shape (groups, ages). `l_mat` is the length at maturity, and `b` is the
    length-weight exponent.
    """
    shape = lengths ** (LORENZEN_EXPONENT * b)
    is_adult = lengths >= np.minimum(l_mat, lengths[:, -1:])

    def adults(factor: Floats) -> Floats:
        return np.where(is_adult, survivorship(m * factor * shape)[1], 0)

    return m * shape * lorenzen_factor(shape, adults)


class PerRecruit(NamedTuple):
    """Unfished cohorts, from which SPR and yield follow at any F. Arrays have shape (sets, ages).

    A set is one life history with one selectivity. `exposure` is selectivity summed over a fish's
    life so far, in years, so exp(-F * exposure) is the share that survives fishing. `spawning` and
    `fishable` are the unfished mature biomass and selected biomass that each age contributes. An
    SPR that needs `largest_f` or more counts as unreachable.
    """

    exposure: Floats
    spawning: Floats
    fishable: Floats
    largest_f: float = LARGEST_F

    def _survival(self, f: ArrayLike) -> Floats:
        """Return the share of each age that survives fishing, at one F for each set.

        With only one set, `f` may have any shape.
        """
        return np.exp(-np.asarray(f)[..., None] * self.exposure.squeeze())

    def _spawning_shares(self) -> Floats:
        return self.spawning / self.spawning.sum(axis=1, keepdims=True)

    def spr(self, f: ArrayLike) -> Floats:
        return np.asarray(np.vecdot(self._survival(f), self._spawning_shares().squeeze()))

    def yield_per_recruit(self, f: Floats | float) -> Floats:
        """Return the first set's yield per recruit, in the units of `fishable`.

        For a cohort from status/cohort.py, that is asymptotic weights per fish that would reach the
        length at 50% selection if there were no fishing.
        """
        return f * (self._survival(f) @ self.fishable[0])

    def yield_slope(self, f: float) -> float:
        """Return the derivative of yield per recruit by F."""
        return self._survival(f) * (1 - f * self.exposure[0]) @ self.fishable[0]

    def f_at(self, target: float) -> Floats:
        """Return the F that gives each set an SPR of `target`, or infinity where no F does.

        Log SPR is convex in F, so Newton's method from F = 0 rises to the root and never
        overshoots.
        """
        if not 0 < target < 1:
            raise InputError.of("spr_target_no_fraction", target=target)
        shares = self._spawning_shares()
        f = np.where(np.vecdot(shares, self.exposure == 0) >= target, np.inf, 0.0)
        is_moving = np.isfinite(f)
        while is_moving.any():
            exposure = self.exposure[is_moving]
            surviving = shares[is_moving] * np.exp(-f[is_moving, None] * exposure)
            spr = surviving.sum(axis=1)
            step = np.log(spr / target) * spr / np.vecdot(surviving, exposure)
            f[is_moving] += step
            is_moving[is_moving] = (step > 1e-9 * f[is_moving]) & (f[is_moving] < self.largest_f)
        return np.where(f >= self.largest_f, np.inf, f)

    def finite_f_at(self, target: float) -> float | None:
        """Return the first set's F at an SPR, or None if no F reaches it."""
        f = self.f_at(target).item(0)
        return f if f < np.inf else None


def beverton_holt_recruits(depletion: float, steepness: float) -> float:
    """Return recruitment as a fraction of its unfished level."""
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def equilibrium_recruits(spr: float, steepness: float) -> float:
    """Return equilibrium recruitment at an SPR, as a fraction of its unfished level.

    The result is negative if the stock would collapse at that SPR.
    """
    return (4 * steepness * spr - 1 + steepness) / ((5 * steepness - 1) * spr)


def compensation_of(steepness: float) -> float:
    """Return Goodyear's compensation ratio minus 1, where the ratio is 4 h / (1 - h).

    As steepness h goes from 0.2 to 1, the result goes from 0 to infinity.
    """
    return (5 * steepness - 1) / (1 - steepness)


def steepness_of(compensation: Any) -> Any:
    """Invert `compensation_of`, for a number or an array."""
    return (1 + compensation) / (5 + compensation)
