"""The model of model.py again, with exact derivatives: from parameters to the data's residuals.

A cell is one age of one sex, with age running fastest. `theta` is the vector of all estimated
parameters, which are logs, and a position is an index into it. A total is a weighted sum of one
year's mean numbers of fish, such as spawning biomass or the fish selected in one length class.

A year's rates depend on only a few parameters, called the year's parameters: LIFE_HISTORY (linf, k,
cv_length, m, l_mat), and then BY_GEAR (f, l50, rise, dome) for each fishing gear in turn. A name
that starts with `d_` usually holds derivatives by those, in that order. GROWTH is the first three
of LIFE_HISTORY, and SELECTIVITY is the last three of BY_GEAR.
"""

import math
from functools import cached_property

import numpy as np

from lbar.biology.per_recruit import equilibrium_recruits, steepness_of, survivorship
from lbar.core.arrays import Floats, Ints
from lbar.core.curves import LOG_19, logistic
from lbar.models.integrated import constants, kernel, model
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import (
    BY_GEAR,
    GROWTH,
    LIFE_HISTORY,
    LOG_ZERO,
    SELECTIVITY,
    Dimensions,
    Logs,
    Parameters,
)
from lbar.models.integrated.observations import Observation, Residuals

# The indices of each kind of parameter among a year's parameters.
OF_GROWTH = slice(len(GROWTH))
OF_M = LIFE_HISTORY.index("m")
OF_LIFE = slice(len(LIFE_HISTORY))
OF_GEARS = slice(len(LIFE_HISTORY), None)
FIRST_YEAR = np.array([0])


def length_at_age(params: Parameters, dims: Dimensions) -> Floats:
    """Return (4, cells, lengths): the shares at length, and then their derivatives by GROWTH."""
    from scipy.special import ndtr

    k_times_age = dims.k * math.exp(params.k) * dims.ages
    linf = dims.linf * math.exp(params.linf)
    to_come = linf * np.exp(-k_times_age)
    mean = linf - to_come
    # The variance of length has a part from growth, and a part from the spread of true ages within
    # an age class.
    of_growth = (dims.cv_length * math.exp(params.cv_length) * mean) ** 2
    of_age = (dims.k / dims.steps * to_come) ** 2 / 6
    variance = of_growth + of_age
    d_mean = np.array([mean, k_times_age * to_come, 0 * mean])
    d_log_sd = [variance, of_growth * d_mean[1] / mean - k_times_age * of_age, of_growth] / variance
    sd = np.sqrt(variance)[..., None]
    z = (dims.edges[1:-1] - mean[..., None]) / sd
    below = np.zeros((4, *mean.shape, len(dims.edges)))
    below[0, ..., 1:-1] = ndtr(z)
    below[0, ..., -1] = 1
    density = np.exp(-(z**2) / 2) / -math.sqrt(2 * math.pi)
    below[1:, ..., 1:-1] = density * (d_mean[..., None] / sd + z * d_log_sd[..., None])
    return np.diff(below).reshape(4, mean.size, -1)


def fecundity(params: Parameters, design: Design, age_length: Floats) -> tuple[Floats, Floats]:
    """Return the eggs of each cell, and their derivatives by LIFE_HISTORY."""
    dims = design.dims
    lengths = dims.lengths / math.exp(params.l_mat)
    mature = logistic(lengths, dims.l_mat, dims.maturity_rise)
    eggs = mature * dims.lengths**design.fishery.b
    by_l_mat = age_length[0] @ (eggs * (mature - 1) * LOG_19 * lengths / dims.maturity_rise)
    # The rows are the eggs, and then their derivatives by GROWTH, M and the length at maturity.
    by_cell = np.vstack([age_length @ eggs, 0 * by_l_mat, by_l_mat])
    by_cell[:, dims.m.shape[1] :] = 0  # the males
    return by_cell[0], by_cell[1:]


def selectivity(params: Parameters, design: Design) -> Floats:
    """Return (years, gears, 4, lengths): each curve, and then its derivatives by SELECTIVITY."""
    distinct, curve_numbers = design.distinct_curves
    l50, rise, dome = np.exp(np.reshape(params.named(SELECTIVITY), (3, -1, 1))[:, distinct])
    whole_rise = rise + constants.LEAST_RISE
    # A class's mean of the logistic is the difference of its integral, over the class's width.
    logit = LOG_19 * (design.dims.edges - l50) / whole_rise
    integral = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
    height = -np.expm1(-integral)
    past_l95 = np.maximum(design.dims.lengths - l50 - whole_rise, 0)
    fall = dome * past_l95 / constants.DOME_WIDTH**2
    factor = np.exp(-fall * past_l95) / np.diff(logit)
    curve = np.diff(integral) * factor
    by_l50 = l50 * (2 * fall * curve - np.diff(height) * factor * LOG_19 / whole_rise)
    by_rise = rise * (2 * fall * curve + np.diff(integral - logit * height) * factor / whole_rise)
    return np.stack([curve, by_l50, by_rise, curve * -fall * past_l95], axis=1)[curve_numbers]


def _survival_odds(z: Floats) -> Floats:
    """Return the survivors divided by the deaths under a total mortality z."""
    return np.exp(-z) / -np.expm1(-z)


class Population:
    """The stock at one set of parameters, held mainly in these arrays.

    age_length              (4, cells, lengths): shares at length, then derivatives by GROWTH
    selected                (years, gears, 4, lengths): curves, then derivatives by SELECTIVITY
    f_by_gear               `selected` times F, for the fishing gears only
    natural, fishing, z     M, F and Z in one time step: (cells,) for M, else (years, cells)
    d_z                     (years, a year's parameters, cells)
    positions               (years, a year's parameters): the index in theta of each
    """

    def __init__(self, design: Design, theta: Floats) -> None:
        self.design = design
        self.dims = dims = design.dims
        self.shape = dims.m.shape  # (sexes, ages), into which the cells unfold
        self.params = params = design.parameters(theta)
        years = len(dims.years)
        fishing_gears = slice(len(design.fishing))
        of_life = np.tile(design.positions.named(LIFE_HISTORY), (years, 1))
        of_gears = np.dstack(design.positions.named(BY_GEAR))[:, fishing_gears]
        self.positions = np.hstack([of_life, of_gears.reshape(years, -1)])
        self.age_length = length_at_age(params, dims)
        self.selected = selectivity(params, design)
        f = np.exp(params.f[:, fishing_gears, None, None])
        self.f_by_gear = f * self.selected[:, fishing_gears]
        self.f_at_length = self.f_by_gear[:, :, 0].sum(axis=1)
        self.is_fished = params.f.max(axis=1) > LOG_ZERO / 2

        # At this point `z` holds only M, so `spr` gives the unfished spawning per recruit. The eggs
        # are divided by that value, after which `spr` gives the ratio to the unfished stock.
        self.natural = dims.m.ravel() * math.exp(params.m) / dims.steps
        self.z = self.natural[None]
        self.d_z = np.zeros((*self.positions.shape, dims.m.size))
        self.d_z[:, OF_M] = self.natural
        self.eggs, self.d_eggs = fecundity(params, design, self.age_length)
        unfished, d_log = self.spr(FIRST_YEAR)
        self.eggs /= unfished
        self.d_eggs = self.d_eggs / unfished - d_log[0, OF_LIFE, None] * self.eggs

        in_a_step = self.age_length.mT / dims.steps
        by_growth = self.f_at_length @ in_a_step
        by_gears = self.f_by_gear.reshape(-1, len(dims.lengths)) @ in_a_step[0]
        self.fishing = by_growth[0]
        self.z = self.natural + self.fishing
        self.d_z[:, OF_GROWTH] = by_growth[1:].swapaxes(0, 1)
        self.d_z[:, OF_GEARS] = by_gears.reshape(years, -1, dims.m.size)

    def spr(self, years: Ints) -> tuple[Floats, Floats]:
        """Return the equilibrium SPR at some years' F, and the derivatives of its log.

        `years` are indices into `dims.years`. The derivatives are by each year's parameters.
        """
        z = self.z[years].reshape(-1, *self.shape)
        average = survivorship(z)[1] / self.shape[0]
        spawning = average * self.eggs.reshape(self.shape)
        # An age's Z lowers its own mean numbers, and all the spawning at later ages.
        d_log_mean = _survival_odds(z) - 1 / z
        d_log_mean[..., -1] = -1 / z[..., -1]
        later = spawning[..., ::-1].cumsum(axis=-1)[..., ::-1] - spawning
        by_z = spawning * d_log_mean - later
        d_spr = np.matvec(self.d_z[years], by_z.reshape(len(z), -1))
        d_spr[:, OF_LIFE] += average.reshape(len(z), -1) @ self.d_eggs.T
        spr = spawning.sum(axis=(1, 2))
        return spr, d_spr / spr[:, None]

    def loglog_spr(self, years: Ints) -> Logs:
        """Return log(-log SPR). It is nearly log F, so its errors are nearly normal."""
        spr, d_log = self.spr(years)
        loss = 1e-12 - np.log(spr)
        return Logs(np.log(loss), self.by_theta(d_log / -loss[:, None], years))

    def by_theta(self, derivatives: Floats, years: Ints, which: slice = slice(None)) -> Floats:
        """Expand derivatives by a year's parameters into derivatives by all of theta.

        `years` has the year of each row, or one year for all rows. `which` says which of the year's
        parameters the columns are.
        """
        spread = np.zeros((len(derivatives), self.design.size))
        spread[np.arange(len(spread))[:, None], self.positions[years, which]] = derivatives
        return spread

    def _first_numbers(self) -> tuple[Floats, Floats]:
        """Return the equilibrium under the F before the data, and its log's Jacobian by theta."""
        compensation = math.exp(self.params.compensation)
        (spr,), d_log_spr = self.spr(FIRST_YEAR)
        steepness = steepness_of(compensation)
        recruits = equilibrium_recruits(spr, steepness)
        root = math.hypot(recruits, 2 * constants.DEPLETED_RECRUITS)
        z = self.z[0].reshape(self.shape)
        d_z = self.d_z[0].reshape(-1, *z.shape)
        d_log = d_z - d_z.cumsum(axis=-1)
        d_log[..., -1] -= d_z[..., -1] * _survival_odds(z[:, -1])
        d_log = d_log.reshape(-1, z.size).T + d_log_spr / (spr * compensation * root)
        jacobian = self.by_theta(d_log, FIRST_YEAR)
        jacobian[:, self.design.positions.compensation] += (1 - recruits) / root
        return model.first_numbers(z, spr, steepness).ravel(), jacobian

    def _project(self, observations: list[Observation]) -> kernel.Trajectory:
        """Run the compiled projection, for spawning biomass and the observations' totals."""
        years, cells = self.z.shape
        weights = [np.tile(self.eggs, (years, 1))]
        total_years = [np.arange(years)]
        for data in observations:
            at, gears = data.samples
            selected = self.selected[at, gears, :1] * data.by_length
            by_cell = selected.reshape(-1, selected.shape[2]) @ self.age_length[0].T
            by_group = by_cell.reshape(len(at), 1, -1, cells) * data.by_age.reshape(-1, 1, cells)
            weights.append(by_group.reshape(-1, cells))
            total_years.append(at.repeat(len(data.by_age) * len(data.by_length)))
        year_of_total = np.hstack(total_years)
        counts = np.bincount(year_of_total)
        size = self.design.size
        shapes = (
            (years, cells),
            years,
            (len(year_of_total), size),
            (counts.max(), cells),
            (counts.max(), size),
        )
        trajectory = kernel.Trajectory(*self._first_numbers(), *map(np.zeros, shapes))
        rates = kernel.Rates(
            survival=np.exp(-self.z),
            mean_share=-np.expm1(-self.z) / self.z,
            d_log_mean_share=_survival_odds(self.z) - 1 / self.z,
            d_z=self.d_z,
            d_eggs=self.d_eggs,
            positions=self.positions,
            ages=self.shape[1],
            steps=self.dims.steps,
            strengths=np.exp(self.params.recruit_deviations),
            strength_positions=self.design.positions.recruit_deviations,
            compensation=math.exp(self.params.compensation),
            compensation_position=self.design.positions.compensation,
        )
        order = year_of_total.argsort(kind="stable")
        kernel.project(rates, trajectory, np.vstack(weights), order, np.append(0, counts.cumsum()))
        return trajectory

    @cached_property
    def trajectory(self) -> kernel.Trajectory:
        """The stock through the years. Its only totals are each year's spawning biomass."""
        return self._project([])

    def last_numbers(self) -> Logs:
        """Return the log numbers in each cell at the end of the last year."""
        cells = np.arange(self.dims.m.size).reshape(self.shape)
        # The kernel keeps each cohort in one row as it ages, so the rows must be put in age order.
        places = np.roll(cells, len(self.z) * self.dims.steps, axis=1).ravel()
        numbers, d_log, *_ = self.trajectory
        return Logs(np.log(numbers[places] + 1e-300), d_log[places])

    def _totals(self, data: Observation, average: Floats, d_totals: Floats) -> Logs:
        """Return an observation's log totals, as (years, totals), with their Jacobian.

        `average` is the mean numbers by year and cell. The first rows of `d_totals` must be the
        kernel's derivatives for this observation; those rows are modified in place.
        """
        at, gears = data.samples
        _, cells, lengths = self.age_length.shape
        # Summing over cells first keeps this cheap, as most observations have one group.
        by_group = (average[at, None] * data.by_age.reshape(-1, cells)).reshape(-1, cells)
        alive = (by_group @ self.age_length).reshape(4, len(at), -1, lengths).swapaxes(0, 1)
        curves = self.selected[at, gears, :, None]
        # The kernel's derivatives allow only for changes in the numbers of fish, but a total also
        # depends directly on growth and selectivity. The 7 terms are the values, then their three
        # derivatives by GROWTH, and then their three by SELECTIVITY.
        terms = np.hstack([curves[:, :1] * alive, curves[:, 1:] * alive[:, :1]])
        sums = (terms.reshape(-1, lengths) @ data.by_length.T).reshape(len(at), 7, -1)
        totals = sums[:, 0].reshape(len(data.at), -1) + 1e-200
        of_curves = [table[at, gears] for table in self.design.positions.named(SELECTIVITY)]
        positions = np.column_stack([self.positions[at, OF_GROWTH], *of_curves])
        by_sample = d_totals[: totals.size].reshape(len(at), -1, self.design.size)
        by_sample[np.arange(len(at))[:, None], :, positions] += sums[:, 1:]
        jacobian = by_sample.reshape(*totals.shape, -1)
        jacobian /= totals[..., None]
        return Logs(np.log(totals), jacobian)

    def residuals(self) -> dict[Observation, Residuals]:
        """Return each observation's residuals. One projection serves them all."""
        trajectory = self._project(self.design.observations)
        first_total = len(self.z)
        residuals = {}
        for data in self.design.observations:
            totals = self._totals(data, trajectory.average, trajectory.d_totals[first_total:])
            first_total += totals.values.size
            residuals[data] = data.residuals(totals, self.params, self.design.positions)
        return residuals
