"""Sum survivors, spawning biomass and yield per recruit, and give Beverton and Holt's recruitment.

SPR is the spawning biomass per recruit over that with no fishing. Depletion and recruits are
likewise spawning biomass and recruitment over their unfished levels.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.errors import InputError

LARGEST_F = 1e4
# M goes as weight to this power (Lorenzen 1996).
LORENZEN_EXPONENT = -0.288


def survivorship(z: Floats) -> tuple[Floats, Floats]:
    """Return numbers per recruit at equilibrium, at the start of each age and on average in it.

    `z` has each age's mortality on its last axis. The last age holds all older fish.
    """
    start = np.exp(z - np.cumsum(z, axis=-1))
    dying = -np.expm1(-z)
    start[..., -1] /= dying[..., -1]
    return start, start * dying / z


def spawning_per_recruit(z: Floats, fecundity: Floats) -> Floats:
    """Return the sum over the last two axes: sexes or growth groups, and ages."""
    return (survivorship(z)[1] * fecundity).sum(axis=(-2, -1))


def lorenzen_factor(shape: Floats, adults: Callable[[Floats], Floats]) -> Floats:
    """Return the factor that gives each row of `shape` a mean of 1 over the unfished adults.

    `shape` is M by age, up to that factor. The adults' numbers by age depend on the factor in
    turn, so `adults` gives them for a trial value, and the two are iterated.
    """
    factor = 1 / shape[:, -1:]
    for _ in range(30):
        factor = 1 / np.average(shape, 1, adults(factor), keepdims=True)
    return factor


def lorenzen_m(m: Floats, lengths: Floats, l_mat: float, b: float) -> Floats:
    """Return an M by age that falls with weight, and whose mean over unfished adults is `m`."""
    shape = lengths ** (LORENZEN_EXPONENT * b)
    is_adult = lengths >= np.minimum(l_mat, lengths[:, -1:])

    def adults(factor: Floats) -> Floats:
        return np.where(is_adult, survivorship(m * factor * shape)[1], 0)

    return m * shape * lorenzen_factor(shape, adults)


class PerRecruit(NamedTuple):
    """Unfished cohorts, from which SPR and yield follow at any F. Arrays have shape (sets, ages).

    A set is one life history and selectivity. `exposure` is the years of fully selected fishing
    that a fish has lived through. `spawning` and `fishable` are biomass.
    """

    exposure: Floats
    spawning: Floats
    fishable: Floats
    largest_f: float = LARGEST_F

    def _survival(self, f: ArrayLike) -> Floats:
        """Return the share left by each set's F. With one set, `f` may have any shape."""
        return np.exp(-np.asarray(f)[..., None] * self.exposure.squeeze())

    def _spawning_shares(self) -> Floats:
        return self.spawning / self.spawning.sum(axis=1, keepdims=True)

    def spr(self, f: ArrayLike) -> Floats:
        return np.asarray(np.vecdot(self._survival(f), self._spawning_shares().squeeze()))

    def yield_per_recruit(self, f: Floats | float) -> Floats:
        """Return yield in units of W_inf, per fish that would reach L50 with no fishing."""
        return f * (self._survival(f) @ self.fishable[0])

    def yield_slope(self, f: float) -> float:
        """Return the derivative of yield per recruit by F."""
        return self._survival(f) * (1 - f * self.exposure[0]) @ self.fishable[0]

    def f_at(self, target: float) -> Floats:
        """Return each set's F at an SPR, which is infinite where no F reaches it.

        This is Newton's method on log SPR, which is convex in F and so is approached from below.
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
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def equilibrium_recruits(spr: float, steepness: float) -> float:
    """Return the recruits at an SPR. They are below 0 if the stock could not bear it for ever."""
    return (4 * steepness * spr - 1 + steepness) / ((5 * steepness - 1) * spr)


def compensation_of(steepness: float) -> float:
    """Return Goodyear's compensation ratio less 1, which has no upper bound."""
    return (5 * steepness - 1) / (1 - steepness)


def steepness_of(compensation: Any) -> Any:
    """Invert `compensation_of`, for a number or an array."""
    return (1 + compensation) / (5 + compensation)
