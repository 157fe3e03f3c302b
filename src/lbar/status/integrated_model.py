"""The integrated model, behind the interface."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lbar.advice import limits
from lbar.advice.result import NoAdviceError
from lbar.config.stock import Simulation, StockSettings
from lbar.core.messages import Note, Notes, say
from lbar.data.sample import Sample
from lbar.models import Fishery
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.objective import Objective
from lbar.models.result import Hindcast
from lbar.simulation.loop import pasts
from lbar.simulation.loop.pasts import FromLengths
from lbar.simulation.loop.sampling import FurtherData
from lbar.simulation.loop.world import Conditioning
from lbar.simulation.own_stock import Outcome
from lbar.status.integrated import IntegratedStatus, integrated_status
from lbar.status.model import Outlook, StatusModel, Variant, life_variants
from lbar.status.uncertainty import ModelError, StatusDraws

_OTHER_ASSUMPTIONS: dict[tuple[str, str], dict[str, Any]] = {
    ("selectivity", "Flat-topped selectivity"): {"selectivity": "flat"},
    ("selectivity", "Dome-shaped selectivity"): {"selectivity": "dome"},
    ("selectivity", "No drift in selectivity"): {"drift": 0},
    ("recruitment", "Steepness 0.5"): {"steepness": 0.5},
    ("recruitment", "Steepness 0.9"): {"steepness": 0.9},
}


def with_life(fishery: Fishery, **values: float) -> Fishery:
    """The priors moved to other values. Those of the males move in proportion."""
    females, males = fishery.growth, fishery.males
    scaled = {n: v / getattr(females, n) * getattr(males or females, n) for n, v in values.items()}
    return replace(
        fishery, growth=replace(females, **values), males=males and replace(males, **scaled)
    )


class IntegratedModel(StatusModel[IntegratedFit]):
    basis, restarts, cause_of_runs = "integrated", True, "Drift in growth or catchability,"
    status: IntegratedStatus
    has_residuals, has_dynamics = True, True

    def _status(self) -> IntegratedStatus:
        return integrated_status(self.fit, self.biology.target_spr)

    @property
    def model_error(self) -> ModelError:
        return ModelError(self.fit.model_error(self.biology.life.cv.model_error), 0, 0)

    @property
    def misfit(self) -> float:
        return Objective(self.fit.modes[0].design, self.fit.modes[0].theta).nll

    def draws(self, count: int, seed: int) -> StatusDraws:
        return self.status.draw(count, seed, self.biology.life.cv.model_error)

    def project(
        self, outlook: Outlook, draws: Callable[[], StatusDraws], settings: StockSettings
    ) -> limits.Limit:
        if not self.data.has_catch:
            raise NoAdviceError.of("fitted_without_catch")
        return limits.from_projection(
            self.status,
            outlook.interim,
            year=outlook.year,
            model_error=settings.status.model_error,
            count=settings.status.draws,
            rng=outlook.rng,
        )

    def draw_past(
        self, unknown: FromLengths, draws: StatusDraws, rng: np.random.Generator
    ) -> Conditioning:
        sd = unknown.unknowns.recruitment_sd
        return pasts.of_posterior(self.fit, self.model_error.z_log_sd, sd, rng)

    def variants(self, sample: Sample, settings: StockSettings) -> Iterator[Variant]:
        fishery, growth = self.data, self.data.growth
        for some in life_variants(
            partial(with_life, fishery), growth, growth.m, settings.diagnostics
        ):
            yield from some
        for (kind, case), change in _OTHER_ASSUMPTIONS.items():
            if (changed := replace(fishery.assumptions, **change)) != fishery.assumptions:
                yield Variant(kind, case, partial(replace, fishery, assumptions=changed))
        indices = fishery.named_indices
        for name, index in indices.items() if len(indices) > 1 else ():
            others = [one for one in indices.values() if one is not index]
            yield Variant(
                "the index", f"Without the index {name}", partial(fishery.with_indices, others)
            )
        if fishery.all_indices:
            case = "Without any index" if len(indices) > 1 else "Without the index"
            yield Variant("the index", case, partial(fishery.with_indices, []))
        if fishery.surveys:
            yield Variant(
                "the surveys", "Without survey lengths", partial(replace, fishery, surveys=())
            )

    def refit_quickly(self, *stocks: Any) -> IntegratedFit:
        return self.fit.refit_first_member(*stocks)

    def further_data(self) -> FurtherData:
        return pasts.further_data(self.fit)

    def hindcasts(self, peels: int) -> dict[str, list[Hindcast]]:
        return self.fit.hindcasts(peels)

    def bridge(self) -> list[Variant]:
        full, flat = self.data, replace(self.data.assumptions, selectivity="flat")
        lengths = partial(replace, full.without_catch().with_indices([]))
        steady = partial(lengths, assumptions=replace(flat, drift=0, recruitment_sd=0))
        steps = [
            ("compositions", "Whole compositions, with spread in growth", steady),
            (
                "year_classes",
                "Year classes, and drift in selectivity",
                partial(lengths, assumptions=flat),
            ),
            full.assumptions != flat
            and ("dome", "Selection may fall for the longest fish", lengths),
            full.has_catch and ("catch", "The catch", partial(full.with_indices, [])),
            full.all_indices and ("index", "The index", partial(replace, full)),
        ]
        return [Variant(*step) for step in steps if step]

    def warn(self, notes: Notes) -> None:
        if not self.data.has_catch:
            notes.warn("integrated_without_catch")

    def simulate(self, asked: Simulation, seed: int, notes: Notes) -> Mapping[str, Outcome]:
        notes.note("simulation_not_applicable")
        return {}

    @staticmethod
    def relevant(notes: Notes) -> Notes:
        """What troubles only the mean-length models is no warning when they give no status."""
        return Notes(
            Note("note", "lengths", str(say("for_mean_lengths_only", note=note.message)), note.code)
            if note.level == "warning"
            and note.topic in ("lc", "lengths", "sampling", "selectivity")
            else note
            for note in notes
        )
