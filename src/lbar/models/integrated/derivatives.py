"""From parameters to the fish alive, and to the totals that the observations count.

Length at age, selectivity and spawning per recruit, each with its derivatives.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from lbar.biology.per_recruit import equilibrium_recruits, steepness_of, survivorship
from lbar.core.arrays import Floats, Ints
from lbar.core.curves import LOG_19, logistic
from lbar.models.integrated import constants as c
from lbar.models.integrated import kernel
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import LIFE_HISTORY, OF_FLEETS, Dimensions, Logs, Parameters
from lbar.models.integrated.observations import Observation, Residuals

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


# A year's rates depend on few parameters: LIFE_HISTORY, and then OF_FLEETS for each fleet in turn.
# A name that starts with `d_` has derivatives by those, in that order.
BY_GROWTH, BY_M = slice(len(GROWTH)), LIFE_HISTORY.index("m")
BY_LIFE, BY_FLEETS = slice(len(LIFE_HISTORY)), slice(len(LIFE_HISTORY), None)


class Population:
    """At one set of parameters. A cell is a sex and an age, with age running fastest."""

    def __init__(self, design: Design, theta: Floats) -> None:
        self.design, self.p, dims = design, design.parameters(theta), design.dims
        p, places, years = self.p, design.positions, len(dims.years)
        fishing = len(design.fishing)
        self.positions = np.empty((years, len(LIFE_HISTORY) + len(OF_FLEETS) * fishing), int)
        self.positions[:, BY_LIFE] = [getattr(places, name) for name in LIFE_HISTORY]
        of_fleets = np.stack([getattr(places, name)[:, :fishing] for name in OF_FLEETS], axis=-1)
        self.positions[:, BY_FLEETS] = of_fleets.reshape(years, -1)
        # Each of these two has its values first, and then their derivatives.
        self.age_length = key = length_at_age(p, dims)
        distinct, shared = design.distinct_curves
        curves = {name: getattr(p, name).flat[distinct] for name in CURVE}
        self.selected = selectivity(p._replace(**curves), dims)[shared]
        self.f_by_fleet = self.selected[:, :fishing] * np.exp(p.f)[:, :fishing, None, None]
        self.f_at_length = self.f_by_fleet[:, :, 0].sum(axis=1)
        # Mortality in a step, by cell. Fishing's is by year too.
        self.natural, in_a_step = dims.m.ravel() * math.exp(p.m) / dims.steps, key / dims.steps
        self.fishing = self.f_at_length @ in_a_step[0].T
        self.d_fishing = np.zeros((*self.positions.shape, dims.m.size))
        self.d_fishing[:, BY_GROWTH] = (in_a_step[1:] @ self.f_at_length.T).transpose(2, 0, 1)
        by_fleets = self.f_by_fleet.reshape(-1, len(dims.lengths)) @ in_a_step[0].T
        self.d_fishing[:, BY_FLEETS] = by_fleets.reshape(years, -1, dims.m.size)
        # Until the eggs are divided by their unfished total, `spr` gives spawning per recruit.
        self.eggs, self.d_eggs = fecundity(p, design, key)
        unfished, d_log = self.spr(np.zeros(1, dtype=int), 0.0)
        self.eggs = self.eggs / unfished
        self.d_eggs = self.d_eggs / unfished - d_log[0, BY_LIFE, None] * self.eggs

    def spr(self, years: Ints, factor: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Equilibrium SPR at a multiple of some years' F, and the derivatives of its log."""
        sexes, ages = self.design.dims.m.shape
        factor = np.reshape(factor, (-1, 1))
        z = self.natural + factor * self.fishing[years]
        total, by_z, average = spawning_per_recruit(
            z.reshape(-1, sexes, ages), self.eggs.reshape(sexes, ages) / sexes
        )
        by_z = by_z.reshape(z.shape)
        d_total = factor * np.matvec(self.d_fishing[years], by_z)
        d_total[:, BY_M] += by_z @ self.natural
        d_total[:, BY_LIFE] += average.reshape(z.shape) @ self.d_eggs.T / sexes
        return total, d_total / total[:, None]

    def loglog_spr(self, years: Ints) -> Logs:
        """The log of minus log SPR. It is nearly log F, so its errors are nearly normal."""
        spr, d_log = self.spr(years)
        loss = 1e-12 - np.log(spr)
        return Logs(np.log(loss), self.by_theta(d_log / -loss[:, None], years))

    def by_theta(self, derivatives: Floats, years: Ints, which: slice = slice(None)) -> Floats:
        """Derivatives by the parameters of some years' rates, spread over all of theta."""
        spread = np.zeros((len(years), self.design.size))
        spread[np.arange(len(years))[:, None], self.positions[years, which]] = derivatives
        return spread

    def _rates(self) -> kernel.Rates:
        places, d_z = self.design.positions, self.d_fishing.copy()
        d_z[:, BY_M] = self.natural
        return kernel.Rates(
            z=self.natural + self.fishing,
            d_z=d_z,
            positions=self.positions,
            eggs=self.eggs,
            d_eggs=self.d_eggs,
            sexes=len(self.design.dims.m),
            steps=self.design.dims.steps,
            deviations=self.p.recruit_deviations,
            deviation_positions=places.recruit_deviations,
            compensation=math.exp(self.p.compensation),
            compensation_position=places.compensation,
        )

    def _first_numbers(self, rates: kernel.Rates, most_rows: int) -> kernel.NumbersAtAge:
        shape, compensation = self.design.dims.m.shape, rates.compensation
        (spr,), d_log_spr = self.spr(np.zeros(1, dtype=int))
        level = equilibrium_recruits(spr, steepness_of(compensation))
        floor = 2 * c.DEPLETED_RECRUITS
        reach = math.hypot(level, floor)
        recruits = level + reach if level > 0 else floor**2 / (reach - level)
        z, d_z = rates.z[0].reshape(shape), rates.d_z[0].reshape(-1, *shape)
        d_log = d_z - np.cumsum(d_z, axis=-1)
        d_log[..., -1] -= d_z[..., -1] * np.exp(-z[:, -1]) / -np.expm1(-z[:, -1])
        d_log = d_log.reshape(len(d_z), -1).T + d_log_spr / (spr * compensation * reach)
        d_log = self.by_theta(d_log, np.zeros(z.size, dtype=int))
        d_log[:, rates.compensation_position] += (1 - level) / reach
        numbers = recruits / (1 + math.hypot(1, floor)) * survivorship(z)[0] / rates.sexes
        scratch = np.empty((most_rows + 1, z.size)), np.empty((most_rows + 1, self.design.size))
        return kernel.NumbersAtAge(numbers.ravel(), d_log, np.empty(z.size), *scratch)

    def _project(
        self, weights: Floats, row_years: Ints
    ) -> tuple[kernel.Trajectory, kernel.NumbersAtAge]:
        """Each row of `weights` sums the cells of one year, and the years are in order."""
        rates, size = self._rates(), self.design.size
        years, cells = rates.z.shape
        first_rows = np.searchsorted(row_years, np.arange(years + 1))
        shapes = (years, cells), years, years, (years, size), (len(weights), size)
        found = kernel.Trajectory(*map(np.zeros, shapes))
        alive = self._first_numbers(rates, int(np.diff(first_rows).max()))
        kernel.project(rates, alive, weights, first_rows, found)
        return found, alive

    @cached_property
    def _unobserved(self) -> tuple[kernel.Trajectory, kernel.NumbersAtAge]:
        return self._project(np.empty((0, len(self.natural))), np.empty(0, dtype=int))

    @property
    def trajectory(self) -> kernel.Trajectory:
        return self._unobserved[0]

    def last_numbers(self) -> Logs:
        """By cell, at the end of the last year."""
        alive, dims = self._unobserved[1], self.design.dims
        cells = np.arange(dims.m.size).reshape(dims.m.shape)
        places = np.roll(cells, len(dims.years) * dims.steps, axis=1).ravel()
        return Logs(np.log(alive.numbers[places] + 1e-300), alive.d_log[places])

    def residuals(self) -> dict[Observation, Residuals]:
        """One projection serves all the observations."""
        dims, key, places = self.design.dims, self.age_length, self.design.positions
        observations = self.design.observations
        seen = [
            (dims.at(one.years), gear, one.counted(dims))
            for one in observations
            for gear in one.gears
        ]
        row_years = np.concatenate([at.repeat(len(counted)) for at, _, counted in seen])
        weights = np.vstack(
            [
                (self.selected[at, gear, :1] * counted).reshape(-1, len(dims.lengths))
                for at, gear, counted in seen
            ]
        )
        order = np.argsort(row_years, kind="stable")
        found = self._project(weights[order] @ key[0].T, row_years[order])[0]
        at_length, rows, totals = (found.average @ key).transpose(1, 0, 2), np.argsort(order), []
        for at, gear, counted in seen:
            own, rows = rows[: len(at) * len(counted)], rows[len(at) * len(counted) :]
            jacobian = found.d_totals[own.reshape(len(at), -1)]
            # The kernel held its weights fixed, but they move with growth and selectivity.
            curve, alive = self.selected[at, gear], at_length[at]
            sums = np.hstack([curve[:, :1] * alive, curve[:, 1:] * alive[:, :1]]) @ counted.T
            of_curve = (getattr(places, name)[at, gear] for name in CURVE)
            positions = np.column_stack([self.positions[at, BY_GROWTH], *of_curve])
            jacobian[np.arange(len(at))[:, None], :, positions] += sums[:, 1:]
            jacobian /= (values := sums[:, 0] + 1e-200)[..., None]
            totals.append(Logs(np.log(values), jacobian))
        each = {}
        for number, data in enumerate(observations):
            parts = [totals.pop(0) for _ in data.gears]
            logs = Logs(*map(np.hstack, zip(*parts, strict=True))) if parts[1:] else parts[0]
            each[data] = data.residuals(logs, dims.at(data.years), self.p, places, number)
        return each
