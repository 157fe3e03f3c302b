"""Rule fit_complex: the multispecies models of one complex."""

from __future__ import annotations

from lbar.config.project import Config
from lbar.diagnostics.sensitivity import m_factorial
from lbar.models import Fit
from lbar.provenance.manifest import Record
from lbar.results import COMPLEX_TABLES, Layout, Tables
from lbar.seeds import seed_for
from lbar.steps.assessing.families import Family, complex_family
from lbar.steps.assessing.fit_tables import add_family, add_status_by_model, listed
from lbar.steps.describing import describe_sources
from lbar.steps.preparing.stock import Prepared, fittable, load_sources, prepare


def _best_of_each_model(family: Family) -> list[Fit]:
    models = dict.fromkeys(fit.model for fit in family.fits)
    return [
        min(
            (fit for fit in family.fits if fit.model == model),
            key=lambda fit: (fit is not family.selected, fit.aicc),
        )
        for model in models
    ]


def _add_m_factorial(base: Fit, best_aicc: float, seed: int, tables: Tables) -> None:
    for factors, fit in m_factorial(base, seed=seed).items():
        for before, after in zip(base.estimates, fit.estimates, strict=True):
            if before.name.startswith("z["):
                deviation = 100 * (after.value / before.value - 1)
                tables.add(
                    "m_factorial",
                    label=base.label,
                    m_factors=listed(factors, 1),
                    stock=before.stock,
                    parameter=before.name,
                    value=after.value,
                    percent_deviation=deviation,
                    delta_aicc=fit.aicc - best_aicc,
                )


def fit_complex(config: Config, key: str, layout: Layout) -> list[Record]:
    settings, tables = config.complexes[key], Tables()
    sources = load_sources(config, settings.stocks)
    listed_stocks = [prepare(config, name, sources) for name in settings.stocks]
    members = {one.key: one for one in listed_stocks if isinstance(one, Prepared)}
    family = complex_family(fittable(listed_stocks, tables), settings)
    add_family(family, members, tables)
    for fit in _best_of_each_model(family):
        add_status_by_model(fit, members, tables, gives_status=fit is family.selected)
        if settings.m_factorial and fit.model in ("msm2", "msm3") and fit.n_changes:
            _add_m_factorial(
                fit, min(one.aicc for one in family.fits), seed_for(config.seed, key), tables
            )
    for member in members.values():
        stock = member.stock
        tables.add("members", **member.identity(), linf=stock.linf, k=stock.k, m=stock.m)
        if len(member.withheld):
            tables.note(
                "note",
                "confidentiality",
                "Confidential years were fitted, but their data are withheld.",
            )
    for label, reason in family.skipped.items():
        tables.note(
            "note" if family.fits else "warning", "models", f"{label} was not fitted. {reason}"
        )
    tables.write(layout.complex(key), COMPLEX_TABLES)
    return describe_sources(config, sources, listed_stocks)
