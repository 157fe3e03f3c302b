"""Lengths at age, selectivity and spawning per recruit, each with its derivatives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lbar.arrays import Floats
from lbar.dynamics.logistic import LOG_19
from lbar.dynamics.per_recruit import lorenzen_m, survivorship
from lbar.models.integrated.data import Fishery

# The parameters that a year's rates depend on: these, and then four for each fleet.
LIFE = ("linf", "k", "cv_length", "m", "l_mat")
GEAR = ("f", "l50", "rise", "dome")
ON_M = LIFE.index("m")
# With less spread, the old fish would pile into one class and the likelihood would be ragged.
LEAST_CV = 0.02
# A step is short enough that a fish grows, and a cohort thins, by at most about this share.
LARGEST_STEP = 0.35
MOST_STEPS, AGES = 24, (6, 60)
# As shares of Linf.
DOME_REACH, LEAST_RISE = 0.4, 0.015


@dataclass(frozen=True, eq=False)
class Cells:
    """Fish by sex and age, with the given life history. Lengths are over `scale`.

    Most arrays have shape (sexes, ages), females first. The last age holds all older fish.
    """

    scale: float
    steps: int
    linf: Floats
    maturing: Floats  # K times the age since length zero
    cv: Floats
    blur: Floats  # the SD, over the growth to come, from birth and capture anywhere in a step
    m: Floats  # in a step

    @property
    def shares(self) -> Floats:
        """Of the recruits, by sex."""
        return np.full(len(self.m), 1 / len(self.m))


def gear_columns(fleet: Any) -> Any:
    """Where a fleet's four parameters are among a year's, on a last axis."""
    return len(LIFE) + len(GEAR) * np.asarray(fleet)[..., None] + np.arange(len(GEAR))


def cells_of(fishery: Fishery) -> Cells:
    linf, k, m, t0, cv = (
        np.array([[getattr(sex, name)] for sex in fishery.sexes], dtype=float)
        for name in ("linf", "k", "m", "t0", "cv_length")
    )
    steps = min(math.ceil(max(k.max(), m.max() / 2) / LARGEST_STEP), MOST_STEPS)
    # Until growth has nearly stopped, or nearly all have died.
    span = np.minimum(3 / k, 4.5 / m).max() + np.ptp(t0)
    ages = t0.min() + (np.arange(np.clip(math.ceil(span * steps), *AGES)) + 0.5) / steps
    maturing = np.maximum(k * (ages - t0), 0.02)
    # The oldest class has the mean length of all that it holds, under moderate fishing.
    maturing[:, -1:] += np.log1p(k / (1.5 * m))
    m = m / steps * np.ones_like(maturing)
    if fishery.lorenzen:
        m = lorenzen_m(m, linf * -np.expm1(-maturing), fishery.l_mat, fishery.b)
    scale = float(linf.max())
    return Cells(
        scale, steps, linf / scale, maturing, cv.clip(min=LEAST_CV), k / steps / math.sqrt(6), m
    )


def length_key(cells: Cells, edges: Floats, life: Floats) -> Floats:
    """The share of each cell in each class, then its derivatives by log Linf, K and CV.

    `life` has the log factors on the given values. The shape is (4, cells, classes).
    """
    from scipy.special import ndtr

    on_linf, on_k, on_cv = np.exp(life[:3])
    maturing, linf = cells.maturing * on_k, cells.linf * on_linf
    to_come = linf * np.exp(-maturing)
    mean = linf - to_come
    own, blurred = (cells.cv * on_cv * mean) ** 2, (cells.blur * to_come) ** 2
    sd = np.sqrt(own + blurred)
    d_mean = np.array([mean, maturing * to_come, 0 * mean])
    d_sd = np.array([own + blurred, own * d_mean[1] / mean - maturing * blurred, own]) / sd
    z = (edges[1:-1] - mean.reshape(-1, 1)) / sd.reshape(-1, 1)
    below = np.zeros((4, mean.size, len(edges)))
    below[0, :, 1:-1], below[0, :, -1] = ndtr(z), 1
    density = np.exp(-(z**2) / 2) / (-math.sqrt(2 * math.pi) * sd.reshape(-1, 1))
    below[1:, :, 1:-1] = density * (d_mean.reshape(3, -1, 1) + z * d_sd.reshape(3, -1, 1))
    return np.diff(below)


def selectivity(edges: Floats, gear: Floats) -> Floats:
    """Each class's selectivity, then its derivatives by the logs of L50, the rise and the dome.

    `gear` has those logs on its last axis, which gives way to two: (4, classes). The logistic is
    averaged over a class, so that a knife edge moves smoothly. Past L95 the curve falls like a
    normal density, by exp(-dome) within DOME_REACH.
    """
    l50, rise, dome = np.exp(np.moveaxis(gear, -1, 0))[..., None]
    whole = rise + LEAST_RISE
    logit = LOG_19 * (edges - l50) / whole
    area = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
    height, width = -np.expm1(-area), np.diff(logit)
    past = np.maximum((edges[1:] + edges[:-1]) / 2 - l50 - whole, 0)
    fall = dome * past / DOME_REACH**2
    kept = np.exp(-fall * past) / width
    curve = np.diff(area) * kept
    by_l50 = l50 * (2 * fall * curve - np.diff(height) * kept * LOG_19 / whole)
    by_rise = rise * (2 * fall * curve + np.diff(area - logit * height) * kept / whole)
    return np.stack([curve, by_l50, by_rise, curve * -fall * past], axis=-2)


def maturity(lengths: Floats, l_mat: float, rise: float) -> Floats:
    """The share that is mature, and its derivative by the log of a factor on both lengths."""
    from scipy.special import expit

    mature = expit(LOG_19 * (lengths - l_mat) / rise)
    return np.array([mature, -mature * (1 - mature) * LOG_19 * lengths / rise])


def per_recruit(z: Floats, spawning: Floats) -> tuple[Floats, Floats, Floats]:
    """Spawning per recruit at equilibrium, and its derivatives by each Z and each `spawning`.

    `z` has shape (sets, sexes, ages).
    """
    average = survivorship(z)[1]
    parts = average * spawning
    within = np.exp(-z) / -np.expm1(-z) - 1 / z
    within[..., -1] = -1 / z[..., -1]
    later = np.cumsum(parts[..., ::-1], axis=-1)[..., ::-1] - parts
    return parts.sum(axis=(-1, -2)), parts * within - later, average
