"""What the later stages ask of any fit. None of them knows which model it has.

One interface for what the later stages ask of a fit, and the rule that chooses among fits.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from lbar.advice.limits import Limit
from lbar.biology.stock import Biology
from lbar.config.stock import Diagnostics, Simulation, StockSettings
from lbar.core.messages import Notes
from lbar.data.sample import Sample
from lbar.models.families import Family
from lbar.models.result import Fit, Hindcast, History
from lbar.simulation.loop.pasts import FromLengths
from lbar.simulation.loop.sampling import FurtherData
from lbar.simulation.loop.world import Conditioning
from lbar.simulation.own_stock import Outcome
from lbar.status.overfishing import Status
from lbar.status.uncertainty import ModelError, StatusDraws

OwnFit = TypeVar("OwnFit", bound=Fit)


class Variant(NamedTuple):
    """Other data for a model. Where one input alone is changed, `setting` names it."""

    kind: str
    case: str
    make: Callable[[], Any]
    setting: str = ""
    value: float = math.nan


class Outlook(NamedTuple):
    """What a projection is given. `interim` is the yearly catch between the data and `year`."""

    catch: Mapping[int, float]
    interim: float
    year: int
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class StatusModel(ABC, Generic[OwnFit]):
    """One stock's part of a fit, with the biology that turns it into a status."""

    fit: OwnFit
    family: Family
    biology: Biology
    # What the closed loop calls operating models that are drawn from it.
    basis: ClassVar[str]
    # Whether a refit starts from this fit, and so keeps its weights and its mode.
    restarts: ClassVar[bool]
    cause_of_runs: ClassVar[str]
    # Whether it models the population, and so can check the data and follow a change in catch.
    has_dynamics: ClassVar[bool] = False

    @property
    def position(self) -> int:
        return [stock.name for stock in self.fit.stocks].index(self.biology.key)

    @property
    def data(self) -> Any:
        return self.fit.stocks[self.position]

    @property
    def history(self) -> History:
        return self.fit.histories[self.position]

    @cached_property
    def status(self) -> Status:
        """F by year, and its limit. Its `f_at` gives F at any other target."""
        return self._status()

    @abstractmethod
    def _status(self) -> Status: ...

    @property
    @abstractmethod
    def model_error(self) -> ModelError: ...

    @abstractmethod
    def draws(self, count: int, seed: int) -> StatusDraws:
        """Raises CannotFitError when too few are possible."""

    @abstractmethod
    def project(
        self, outlook: Outlook, draws: Callable[[], StatusDraws], settings: StockSettings
    ) -> Limit:
        """The catch at the limit F in a year to come. Raises NoAdviceError."""

    @abstractmethod
    def draw_past(
        self, unknown: FromLengths, draws: StatusDraws, rng: np.random.Generator
    ) -> Conditioning:
        """The history of one operating model. `unknown` supplies what the fit does not."""

    @abstractmethod
    def variants(self, sample: Sample, settings: StockSettings) -> Iterator[Variant]:
        """Its sensitivities."""

    @abstractmethod
    def warn(self, notes: Notes) -> None:
        """Of doubts about the status that it gives."""

    @abstractmethod
    def simulate(self, asked: Simulation, seed: int, notes: Notes) -> Mapping[str, Outcome]:
        """What it would find if each of its assumptions failed."""

    @property
    def misfit(self) -> float:
        """The negative log-likelihood, with any priors."""
        return self.fit.nll

    def refit_nearby(self, *stocks: Any) -> Fit:
        return (self.fit.refit_nearby if self.restarts else self.fit.refit)(*stocks)

    def refit_quickly(self, *stocks: Any) -> Fit:
        return self.refit_nearby(*stocks)

    def bridge(self) -> list[Variant]:
        """From the model that is nearest to ML, adding a feature at a time, up to this one."""
        return []

    def further_data(self) -> FurtherData:
        """What a closed loop must simulate for it, beyond lengths, catch, effort and one index."""
        return FurtherData()

    def hindcasts(self, peels: int) -> dict[str, list[Hindcast]]:
        """Predictions of the last years from the earlier ones, by each of its structures."""
        return {}

    @property
    def has_residuals(self) -> bool:
        """A smoother's, or a posterior mean's, would say nothing."""
        return not math.isnan(self.fit.n_parameters)

    @staticmethod
    def relevant(notes: Notes) -> Notes:
        """The notes so far, as they bear on a status from this model."""
        return notes


def life_variants(
    make: Callable[..., Any], growth: Any, m: float, asked: Diagnostics
) -> tuple[list[Variant], list[Variant]]:
    """Those of growth, and those of M. `make` takes the values that change."""
    of_growth = []
    for name, shown in (("linf", "Linf"), ("k", "K")) if asked.growth is None else ():
        for factor in (0.9, 1.1):
            value = factor * getattr(growth, name)
            case, other = f"{shown} {value:.4g} ({factor - 1:+.0%})", partial(make, **{name: value})
            of_growth.append(Variant("growth", case, other, name, value))
    for pair in asked.growth or []:
        case = f"Linf {pair.linf:g}, K {pair.k:g}" + f" ({pair.source})" * bool(pair.source)
        of_growth.append(Variant("growth", case, partial(make, linf=pair.linf, k=pair.k)))
    return of_growth, [
        Variant("M", f"M {by * m:.3g} ({by - 1:+.0%})", partial(make, m=by * m), "m", by * m)
        for by in asked.m_factors
    ]
