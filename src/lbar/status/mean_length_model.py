"""The mean-length models and LBSPR, behind the interface."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lbar.advice import limits
from lbar.biology.stock import Biology
from lbar.config.stock import Simulation, StockSettings
from lbar.core.messages import Notes
from lbar.data.sample import Sample
from lbar.lengths import mean_lengths
from lbar.lengths.lc import class_edge
from lbar.lengths.means import SampleSize
from lbar.models import Fit, Stock
from lbar.models.families import Family
from lbar.models.mean_length.equilibrium import LbsprFit
from lbar.simulation.loop.pasts import FromLengths
from lbar.simulation.loop.world import Conditioning
from lbar.simulation.own_stock import Outcome, Scenario, simulate_stock
from lbar.status.model import Outlook, StatusModel, Variant, life_variants
from lbar.status.overfishing import Status, lbspr_status, status_of
from lbar.status.uncertainty import ModelError, StatusDraws, draw_status, model_error_of

# An F this many times Z less M rests more on the selectivity than on the means.
LARGE_CORRECTION = 1.3
_WEIGHTINGS: dict[SampleSize, str] = {
    "fish": "By fish",
    "trips": "By trips",
    "equal": "Equal weights",
}


def draw_together(
    family: Family, stocks: Sequence[Biology], count: int, seed: int
) -> list[StatusDraws]:
    return draw_status(
        family.fits,
        [one.life.history for one in stocks],
        [one.life.cv for one in stocks],
        target=[one.target_spr for one in stocks],
        draws=count,
        seed=seed,
        criterion=family.criterion or "aicc",
        selectivities=[one.selection.curve for one in stocks],
        selected=family.selected,
    )


def _retaken(
    stock: Stock,
    lengths: pd.DataFrame | None,
    settings: StockSettings,
    lc: float,
    sample_size: SampleSize,
) -> Stock:
    if lengths is None:
        return replace(stock, n=np.ones(len(stock.n)))
    means = mean_lengths(
        lengths, lc, inclusive=settings.lc.inclusive, by=settings.means.by, sample_size=sample_size
    )
    years, mean, n = means.to_numpy(dtype=float).T
    return replace(stock, years=years, mean_length=mean, n=n, lc=class_edge(lengths, lc))


class MeanLengthModel(StatusModel[Fit]):
    basis, restarts, cause_of_runs = "draws", False, "Variable recruitment"

    def _status(self) -> Status:
        life, curve = self.biology.life.history, self.biology.selection.curve
        return status_of(self.fit, life, self.biology.target_spr, self.position, curve)

    @property
    def model_error(self) -> ModelError:
        return model_error_of(self.fit, self.position, self.status.life.m, self.biology.life.cv)

    def draws(self, count: int, seed: int) -> StatusDraws:
        return draw_together(self.family, [self.biology], count, seed)[0]

    def project(
        self, outlook: Outlook, draws: Callable[[], StatusDraws], settings: StockSettings
    ) -> limits.Limit:
        return limits.from_recent_catch(
            outlook.catch,
            self.status,
            self.history.years,
            draws(),
            target=self.biology.target_spr,
            year=outlook.year,
            recent_years=settings.advice.recent_years,
            rng=outlook.rng,
        )

    def draw_past(
        self, unknown: FromLengths, draws: StatusDraws, rng: np.random.Generator
    ) -> Conditioning:
        return unknown.of_draws(draws, self.history.years, rng)

    def variants(self, sample: Sample, settings: StockSettings) -> Iterator[Variant]:
        stock, lengths, asked = self.data, sample.observed.lengths, settings.diagnostics
        retaken = partial(_retaken, stock, lengths, settings)
        if lengths is not None:
            nearby = (stock.lc + step * sample.lc.bin_width for step in (-2, -1, 1, 2))
            usual = [lc for lc in nearby if lc >= (settings.lc.size_limit or 0)]
            for lc in usual if asked.lc is None else asked.lc:
                yield Variant(
                    "Lc", f"Lc {lc:g}", partial(retaken, lc, sample.sample_size), "lc", lc
                )
        m = self.biology.life.history.m
        of_growth, of_m = life_variants(partial(replace, stock), stock, m, asked)
        yield from of_growth
        is_possible = {
            "fish": lengths is not None and bool(lengths["count"].notna().all()),
            "trips": lengths is not None and bool((lengths["trip"] >= 0).all()),
            "equal": True,
        }
        for weighting, shown in _WEIGHTINGS.items():
            if is_possible[weighting] and weighting != sample.sample_size:
                yield Variant("weighting", shown, partial(retaken, stock.lc, weighting))
        yield from () if self.fit.model == "effort" and self.fit.estimate("m") else of_m

    def warn(self, notes: Notes) -> None:
        if (status := self.status).is_below_m[-1]:
            return
        if status.is_below_m.any():
            notes.warn("z_below_m_earlier", years=self.history.years[status.is_below_m])
        plain, f, l95 = status.z[-1] - status.m_from_lc, status.f[-1], status.selectivity.l95
        if f > LARGE_CORRECTION * plain and f - plain > 0.25 * status.life.m:
            notes.warn("lc_below_full_selection", lc=status.lc, l95=l95, f=f, plain=plain)

    def simulate(self, asked: Simulation, seed: int, notes: Notes) -> Mapping[str, Outcome]:
        if self.status.is_below_m[-1]:
            notes.note("simulation_without_f")
            return {}
        trend = asked.recruitment_trend
        scenarios = {
            "Assumptions met": Scenario(),
            f"Dome-shaped selectivity ({asked.dome:g} at Linf)": Scenario(dome=asked.dome),
            f"Recruitment rising {100 * trend:g}% a year": Scenario(recruitment_trend=trend),
            f"Recruitment falling {100 * trend:g}% a year": Scenario(recruitment_trend=-trend),
            f"Variable recruitment (SD {asked.recruitment_sd:g})": Scenario(
                recruitment_sd=asked.recruitment_sd
            ),
            f"Variable growth (CV {asked.growth_cv:g})": Scenario(growth_cv=asked.growth_cv),
        }
        return simulate_stock(
            self.fit,
            self.biology.life.history,
            scenarios,
            stock=self.position,
            selectivity=self.biology.selection.curve,
            target=self.biology.target_spr,
            replicates=asked.replicates,
            seed=seed,
        )


class LbsprModel(MeanLengthModel):
    fit: LbsprFit

    def _status(self) -> Status:
        return lbspr_status(self.fit, self.biology.life.history, self.biology.target_spr)
