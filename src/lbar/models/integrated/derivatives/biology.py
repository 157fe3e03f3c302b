"""Length at age, selectivity and spawning per recruit, each with its derivatives."""

from __future__ import annotations

import math

import numpy as np

from lbar.arrays import Floats
from lbar.dynamics.logistic import LOG_19, logistic
from lbar.dynamics.per_recruit import survivorship
from lbar.models.integrated import constants as c
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import Dimensions
from lbar.models.integrated.parameters import Parameters

GROWTH, CURVE = ("linf", "k", "cv_length"), ("l50", "rise", "dome")


def length_at_age(p: Parameters, dims: Dimensions) -> Floats:
    """(4, cells, lengths): the shares, then their derivatives by GROWTH. A cell is a sex's age."""
    from scipy.special import ndtr

    k_times_age, linf = dims.k * math.exp(p.k) * dims.ages, dims.linf * math.exp(p.linf)
    to_come = linf * np.exp(-k_times_age)
    mean = linf - to_come
    own = (dims.cv_length * math.exp(p.cv_length) * mean) ** 2
    of_age = (dims.k / dims.steps * to_come) ** 2 / 6
    sd = np.sqrt(own + of_age)
    d_mean = np.array([mean, k_times_age * to_come, 0 * mean])
    d_sd = np.array([own + of_age, own * d_mean[1] / mean - k_times_age * of_age, own]) / sd
    z = (dims.edges[1:-1] - mean.reshape(-1, 1)) / sd.reshape(-1, 1)
    below = np.zeros((4, mean.size, len(dims.edges)))
    below[0, :, 1:-1], below[0, :, -1] = ndtr(z), 1
    density = np.exp(-(z**2) / 2) / (-math.sqrt(2 * math.pi) * sd.reshape(-1, 1))
    below[1:, :, 1:-1] = density * (d_mean.reshape(3, -1, 1) + z * d_sd.reshape(3, -1, 1))
    return np.diff(below)


def fecundity(p: Parameters, design: Design, age_length: Floats) -> tuple[Floats, Floats]:
    """By cell, with its derivatives by LIFE_HISTORY."""
    fishery, dims = design.fishery, design.dims
    rise = max(((fishery.l_mat95 or 0) - fishery.l_mat) / dims.unit, c.LEAST_RISE)
    lengths = dims.lengths / math.exp(p.l_mat)
    mature = logistic(lengths, fishery.l_mat / dims.unit, rise)
    eggs = mature * dims.lengths**fishery.b
    by_l_mat = age_length[0] @ (eggs * (mature - 1) * LOG_19 * lengths / rise)
    by_cell = np.vstack([age_length @ eggs, np.zeros(dims.m.size), by_l_mat])
    by_cell[:, dims.m.shape[1] :] = 0
    return by_cell[0], by_cell[1:]


def selectivity(p: Parameters, dims: Dimensions) -> Floats:
    """(curves, 4, lengths): each curve, then its derivatives by CURVE."""
    l50, rise, dome = np.exp([p.l50, p.rise, p.dome])[..., None]
    whole = rise + c.LEAST_RISE
    logit = LOG_19 * (dims.edges - l50) / whole
    area = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
    height, width = -np.expm1(-area), np.diff(logit)
    past = np.maximum(dims.lengths - l50 - whole, 0)
    fall = dome * past / c.DOME_WIDTH**2
    kept = np.exp(-fall * past) / width
    curve = np.diff(area) * kept
    by_l50 = l50 * (2 * fall * curve - np.diff(height) * kept * LOG_19 / whole)
    by_rise = rise * (2 * fall * curve + np.diff(area - logit * height) * kept / whole)
    return np.stack([curve, by_l50, by_rise, curve * -fall * past], axis=-2)


def spawning_per_recruit(z: Floats, eggs: Floats) -> tuple[Floats, Floats, Floats]:
    """Its value, and its derivatives by each Z and by `eggs`. `z` is (sets, sexes, ages)."""
    average = survivorship(z)[1]
    parts = average * eggs
    within = np.exp(-z) / -np.expm1(-z) - 1 / z
    within[..., -1] = -1 / z[..., -1]
    later = np.cumsum(parts[..., ::-1], axis=-1)[..., ::-1] - parts
    return parts.sum(axis=(-1, -2)), parts * within - later, average
