"""Take from an assessed stock what its closed loop needs: its sampling, and its possible pasts.

An operating model is one simulated truth, which the catch rules then manage into the future.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from lbar.advice.adviser import counts_numbers, last_data_year
from lbar.config.advice import Evaluation
from lbar.config.stock import StockSettings
from lbar.data.sample import Sample
from lbar.data.series_entries import by_year
from lbar.errors import CannotFitError
from lbar.lengths.samples import UNKNOWN_SIZE
from lbar.lengths.selectivity import Selectivity
from lbar.models import Stock
from lbar.models.data import log_sd
from lbar.models.integrated.fit import IntegratedFit
from lbar.simulation.departures import FISH_A_TRIP, INDEX_SD
from lbar.simulation.loop import pasts
from lbar.simulation.loop.sampling import FurtherData, SamplingDesign
from lbar.simulation.loop.world import Conditioning, ImpossibleError, OperatingModel, Projection
from lbar.status.model import StockStatus

# So many impossible draws in a row end the search for an operating model.
MOST_DRAWS = 200
# A larger sample would cost time, and add nothing beside the variation in recruitment.
MOST_FISH = 3000
# The length classes run to this many times Linf.
LONGEST = 1.5
# No index is simulated as more precise than this, in logs.
LEAST_INDEX_SD = 0.05


@dataclass
class RealStock:
    """A stock's data, status and settings. `stock` is None when its means are beyond Linf."""

    sample: Sample
    means: pd.DataFrame
    sampling: pd.DataFrame | None
    stock: Stock | None
    status: StockStatus
    settings: StockSettings
    evaluation: Evaluation

    def _sample_sizes(self) -> dict[int, tuple[float, int]]:
        """Return each year's fish and trips. Trips are assumed where the data do not name them."""
        if self.sampling is None:
            sizes = self.means.groupby(self.means["year"].astype(int))["n"].sum()
            return {year: (n, 1) for year, n in sizes.items()}
        fish = self.sampling["fish"].fillna(UNKNOWN_SIZE).round().clip(1, MOST_FISH)
        trips = np.ceil(self.sampling["trips"].fillna(fish / FISH_A_TRIP)).clip(1, fish)
        rows = zip(self.sampling["year"], fish, trips, strict=True)
        return {int(year): (float(n), int(n_trips)) for year, n, n_trips in rows}

    def _sd_of_a_mean(self) -> float:
        """Return the SD at a sample size of 1: about a fit, or else from one year to the next."""
        for model in self.status.verdicts:
            for series in model.fit.fitted:
                if series.series == "mean_length" and series.stock == model.biology.key:
                    return series.sigma
        _, mean, n = self.means.to_numpy(dtype=float).T
        squares = np.diff(mean) ** 2 / (1 / n[1:] + 1 / n[:-1])
        return math.sqrt(squares.sum() / max(len(squares), 1))

    @cached_property
    def design(self) -> SamplingDesign:
        """How the stock is sampled, which the loop repeats."""
        observed = self.sample.observed
        lc = self.sample.lc
        life = self.status.biology.life
        has_fish = observed.lengths is not None
        width = lc.bin_width if has_fish else 1.0
        linfs = [
            values["linf"].value
            for values in (life.values, *life.sexes.values())
            if "linf" in values
        ]
        # Each year's index has its stated CV, but no less than its scatter from year to year.
        index = by_year(observed.series, "index")
        cvs = by_year(observed.series, "index_cv")
        steps = np.diff(np.log([value for value in index.values() if value > 0]))
        scatter = math.sqrt(np.mean(steps**2) / 2) if len(steps) >= 4 else INDEX_SD
        fit = self.status.model and self.status.draws and self.status.model.fit
        return SamplingDesign(
            samples=self._sample_sizes(),
            lc=lc.value,
            edges=np.arange(lc.value % width, LONGEST * max(linfs), width),
            sigma=None if has_fish else self._sd_of_a_mean(),
            weight_by=self.sample.sample_size,
            trip_correlation=self.evaluation.trip_correlation,
            catch=by_year(observed.series, "catch"),
            index=index,
            index_sds={
                year: max(log_sd(cvs.get(year, 0)), scatter, LEAST_INDEX_SD) for year in index
            },
            index_in_numbers=counts_numbers(self.settings),
            further=pasts.further_data(fit) if isinstance(fit, IntegratedFit) else FurtherData(),
        )

    @cached_property
    def _from_lengths(self) -> pasts.FromLengths:
        assumed = self.evaluation.model_dump(
            include={key.name for key in fields(pasts.AssumedBiology)}
        )
        first_year = min([*self.design.samples, *self.design.index])
        return pasts.FromLengths(
            life=self.status.biology.life.history,
            years=np.arange(first_year, last_data_year(self.sample, self.means) + 1.0),
            unknowns=pasts.AssumedBiology(**assumed),
        )

    def _draw_past(self, rng: np.random.Generator) -> tuple[str, Conditioning]:
        """Return the name of what the pasts are drawn from, and one of them."""
        biology = self.status.biology
        model = self.status.model
        if not (model and self.status.draws and model.has_f):
            curve = biology.selectivity.curve or Selectivity(self.design.lc, self.design.lc)
            past = self._from_lengths.of_any_status(biology.life.cv, curve, biology.target_spr, rng)
            return "any status", past
        if isinstance(model.fit, IntegratedFit):
            errors = model.model_error.z_log_sd, self.evaluation.recruitment_sd
            return "integrated", pasts.of_posterior(model.fit, *errors, rng)
        return "draws", self._from_lengths.of_draws(self.status.draws, model.history.years, rng)

    def draw_operating_model(self, seed: int) -> tuple[OperatingModel, str, int]:
        """Return an operating model, what it was drawn from, and the draws passed over."""
        if not self.status.biology.life.history.l_mat:
            raise CannotFitError.of("loop_lacks_maturity")
        keys = self.evaluation.model_dump(include={key.name for key in fields(Projection)})
        future = Projection(target=self.settings.status.target_spr, **keys)
        rng = np.random.default_rng(seed)
        for passed_over in range(MOST_DRAWS):
            try:
                basis, past = self._draw_past(rng)
                return OperatingModel(past, self.design, future, seed), basis, passed_over
            except ImpossibleError:
                continue
        raise CannotFitError.of("no_operating_models")
