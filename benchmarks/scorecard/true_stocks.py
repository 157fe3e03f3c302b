"""The independent simulator's stocks in closed loop. lbar sees only their data."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benchmarks import departures as d
from lbar.biology.per_recruit import beverton_holt_recruits, equilibrium_recruits
from lbar.models.data import log_sd
from lbar.simulation import operating_model as om
from lbar.simulation.loop import world
from lbar.simulation.loop.procedures import EstimationModel
from lbar.simulation.loop.sampling import SimulatedData
from lbar.simulation.loop.stock import LARGEST_F

BROKEN = d.Departures()
LIMIT_SPR = 0.3


class TrueStock:
    """Goes on month by month from where the simulator ended. It stands in for an OperatingModel."""

    first_year = int(d.YEARS[-1]) + 1

    def __init__(self, truth, design, asked, seed):
        self.truth, self.design, self.seed = truth, design, seed
        self.fishery, self.limit = truth.fishery.late, truth.fishery.f30
        self.years = asked.years
        self.todays_f = truth.relative_f * self.limit
        self.spawning = self.fishery.spawning(truth.life["l_mat"], d.B)
        self.spawning /= (om.equilibrium(self.fishery, 0) * self.spawning).sum()
        at_limit = LIMIT_SPR * equilibrium_recruits(LIMIT_SPR, BROKEN.steepness)
        self.low_biomass = max(world.LOW_BIOMASS * at_limit, world.LEAST_LOW_BIOMASS)
        rng, sd = np.random.default_rng([seed, 0]), BROKEN.recruitment_sd
        last = np.log(truth.last_strength) + sd**2 / 2
        self.strengths = np.exp(world.recruit_deviations(asked.years, sd, rng, last) - sd**2 / 2)
        error = log_sd(asked.implementation_cv)
        self.errors = rng.lognormal(-(error**2) / 2, error, asked.years)
        self.record, series = SimulatedData(), truth.series.set_index("year")
        for year, lengths in truth.lengths.groupby("year"):
            self._write(self.record, int(year), lengths, *series.loc[year, ["catch", "index"]])

    def _write(self, record, year, lengths, catch, index):
        design, trips = self.design, self.truth.fishery.trips
        record.catch[year], record.index[year] = catch, index
        record.indices[year] = dict.fromkeys(design.indices, index)
        if lengths is None:
            return
        lower, count = lengths["length"].to_numpy(), lengths["count"].to_numpy()
        classes = np.searchsorted(design.edges[1:], lower, side="right")
        record.counts[year] = np.bincount(classes, count, len(design.edges))
        alike = (count.sum() / trips - 1) * BROKEN.trip_correlation
        record.effective_sizes[year] = count.sum() / (1 + alike)
        if (above := count * (lower >= design.lc)).any():
            size = {"fish": above.sum(), "trips": min(trips, above.sum())}[design.weight_by]
            record.means[year] = np.average(lower + d.CLASS_WIDTH / 2, weights=above), size

    def _year(self, numbers, fishery, f):
        """Its catch, and the numbers at its end. Each month's recruits are those of the first."""
        numbers, survival, biomass = numbers.copy(), om.monthly_survival(fishery, f), 0
        weight = fishery.selectivity * fishery.lengths**d.B
        for month in range(om.STEPS):
            biomass += np.vdot(numbers, weight) if month in d.CATCH_MONTHS else 0
            numbers[:, 1:] = numbers[:, :-1] * survival
        return d.TONNES * f * biomass / len(d.CATCH_MONTHS), numbers

    def _f_for(self, numbers, fishery, order, error):
        if order.catch is None:
            return order.f * error
        excess = cache(lambda f: self._year(numbers, fishery, f)[0] - order.catch * error)
        return LARGEST_F if excess(LARGEST_F) < 0 else brentq(excess, 0, LARGEST_F, rtol=1e-3)

    def _observe(self, record, year, numbers, fishery, catch, rng):
        vulnerable, lengths = (numbers * fishery.selectivity).reshape(1, -1), None
        if catch > 1e-9:
            sampling = self.truth.fishery.trips, BROKEN.trip_correlation, rng
            lengths = d.sample_trips(fishery.lengths.ravel(), vulnerable, *sampling)
        of_catch, of_index = rng.lognormal(0, [om.CATCH_SD, om.INDEX_SD])
        self._write(record, year, lengths, catch * of_catch, vulnerable.sum() * of_index)

    def manage(self, procedure):
        rng, record = np.random.default_rng([self.seed, 1]), self.record.until(self.first_year)
        order, numbers, rows = procedure.first, self.truth.numbers.copy(), []
        fishery, limit = self.fishery, self.limit
        for at, year in enumerate(range(self.first_year, self.first_year + self.years)):
            advised = np.nan
            if procedure.decide and at % procedure.interval == 0:
                new = procedure.decide(record, year)
                order, advised = new or order, float(new is not None)
                if order.min_length:
                    fishery = self.fishery.with_size_limit(order.min_length)
                    limit = om.true_f_at_spr(fishery, self.truth.life["l_mat"], d.B, LIMIT_SPR)
            depletion = max(np.vdot(numbers, self.spawning), 1e-30)
            recruits = beverton_holt_recruits(depletion, BROKEN.steepness) * self.strengths[at]
            numbers[:, 0] = recruits / (om.STEPS * len(numbers))
            f = self._f_for(numbers, fishery, order, 1 if order.is_exact else self.errors[at])
            catch, left = self._year(numbers, fishery, f)
            if procedure.decide:
                self._observe(record, year, numbers, fishery, catch, rng)
            rows.append((year, f / limit, depletion, depletion / self.low_biomass, catch, advised))
            numbers, order = left, order.next_year()
        return rows


def managed(truth, real, seed):
    """A row for each procedure and year, as `evaluate_batch` gives for one replicate."""
    stock = TrueStock(truth, real.design, real.evaluation, seed)
    rows = [
        (seed, name, *row)
        for name, procedure in EstimationModel(real, stock, seed).procedures().items()
        for row in stock.manage(procedure)
    ]
    return pd.DataFrame(rows, columns=["replicate", "procedure", *world.COLUMNS])
