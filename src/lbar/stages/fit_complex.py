"""Stage fit_complex: fit the multispecies models to a complex of stocks caught together."""

from typing import NamedTuple

import pandas as pd

from lbar.biology.stock import resolve_life
from lbar.config.project import Config
from lbar.config.stock import ComplexSettings
from lbar.core.messages import Notes
from lbar.core.seeds import seed_for
from lbar.data.sample import Sample
from lbar.diagnostics.stability import m_deviations
from lbar.models import Stock
from lbar.models.families import Family, fit_complex_family
from lbar.models.inputs import ModelData
from lbar.results import Tables
from lbar.stages.fit_models import add_family, listed


class ComplexFits(NamedTuple):
    """`complex_family` has all the fits, and `complex_stocks` the stocks that could be fitted.

    `complex_notes` has a warning for each stock that was left out.
    """

    complex_family: Family
    complex_stocks: dict[str, Stock]
    complex_notes: Notes
    complex_settings: ComplexSettings


def fit_complex(
    key: str,
    sample_by_stock: dict[str, Sample],
    means_by_stock: dict[str, pd.DataFrame],
    config: Config,
    tables: Tables,
    notes: Notes,
) -> ComplexFits:
    settings = config.complexes[key]
    stocks = {}
    for name, sample in sample_by_stock.items():
        member = config.stocks[name]
        m = resolve_life(member, sample.observed, Notes()).history.m
        data = ModelData(name, sample, means_by_stock[name], member, Notes(), m)
        if data.stock:
            stocks[name] = data.stock
        else:
            notes.warn("left_out_of_complex", name=name, error=data.obstacle)
    family = fit_complex_family([*stocks.values()], settings)
    family.examine()
    add_family(family, stocks, tables)
    if settings.m_factorial and any(config.stocks[name].diagnostics.enabled for name in stocks):
        for fit in family.best_of_each_model():
            # Only MSM2 and MSM3, which link the stocks' changes in F, use M, and only if Z changes.
            if fit.model in ("msm2", "msm3") and fit.n_changes:
                least_aicc = min(rival.aicc for rival in family.fits)
                for factors, z, percent, aicc in m_deviations(fit, seed_for(config.seed, key)):
                    row = fit.label, listed(factors, 1), z.stock, z.name, z.value, percent
                    tables.add_rows("m_factorial", [(*row, aicc - least_aicc)])
    return ComplexFits(family, stocks, notes, settings)
