"""Stage fit_complex: the multispecies models of one complex."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from lbar.biology.stock import resolve_life
from lbar.config.project import Config
from lbar.config.stock import ComplexSettings
from lbar.core.messages import Notes
from lbar.core.seeds import seed_for
from lbar.data.sample import MeanLengths
from lbar.diagnostics.stability import Deviation, m_deviations
from lbar.errors import BeyondLinfError
from lbar.models import Fit, Stock
from lbar.models.families import Family, complex_family
from lbar.models.inputs import build_stock


@dataclass(frozen=True, eq=False)
class ComplexFits:
    """`members` are those that could be fitted, in the fits' order, and `notes` name the rest."""

    key: str
    members: Mapping[str, MeanLengths]
    family: Family
    m_deviations: Mapping[Fit, list[Deviation]]
    notes: Notes
    stocks: dict[str, Stock]
    settings: ComplexSettings


def best_of_each_model(family: Family) -> list[Fit]:
    return [
        min(
            (fit for fit in family.fits if fit.model == model),
            key=lambda fit: (fit is not family.selected, fit.aicc),
        )
        for model in dict.fromkeys(fit.model for fit in family.fits)
    ]


def fit_complex(key: str, members: Mapping[str, MeanLengths], config: Config) -> ComplexFits:
    settings, notes, stocks = config.complexes[key], Notes(), {}
    for name, means in members.items():
        own = config.stocks[name]
        m = resolve_life(own, means.sample.observed, Notes()).history.m
        try:
            stocks[name] = build_stock(name, means, own, Notes(), m=m)
        except BeyondLinfError as error:
            notes.warn("left_out_of_complex", name=name, error=error)
    family = complex_family([*stocks.values()], settings).examined()
    has_factorial = settings.m_factorial and any(
        config.stocks[n].diagnostics.enabled for n in stocks
    )
    deviations = {
        fit: m_deviations(fit, seed_for(config.seed, key))
        for fit in best_of_each_model(family)
        if has_factorial and fit.model in ("msm2", "msm3") and fit.n_changes
    }
    fitted = {name: members[name] for name in stocks}
    return ComplexFits(key, fitted, family, deviations, notes, stocks, settings)
