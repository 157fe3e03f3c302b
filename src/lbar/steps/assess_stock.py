"""Rule assess_stock: from one stock's raw files to all its result tables."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lbar.config.project import Config
from lbar.provenance.manifest import Record
from lbar.results import STOCK_TABLES, Layout, Tables
from lbar.seeds import seed_for
from lbar.status.overfishing import NOT_OVERFISHING, OVERFISHING
from lbar.steps.assessing import diagnostic_tables as diagnostics
from lbar.steps.assessing.data_tables import describe_data
from lbar.steps.assessing.estimators import ESTIMATORS
from lbar.steps.assessing.families import Family, complex_family
from lbar.steps.assessing.fit_tables import add_family, add_status_by_model
from lbar.steps.assessing.sensitivity_tables import add_sensitivities
from lbar.steps.assessing.status_tables import Basis, add_posterior, assess_status, choose_basis
from lbar.steps.describing import describe_sources
from lbar.steps.preparing.stock import (
    BeyondLinf,
    Described,
    Prepared,
    fittable,
    load_sources,
    prepare,
)
from lbar.wording import join_words

log = logging.getLogger(__name__)
_VERDICTS = {OVERFISHING, NOT_OVERFISHING}


def _describe_fits(
    data: Prepared, families: Mapping[str, Family], basis: Basis | None, seed: int
) -> None:
    tables, own = data.tables, {data.key: data}
    for family in families.values():
        add_family(family, own, tables)
        for fit in family.shown:
            gives_status = basis is not None and fit is basis.fit
            add_status_by_model(fit, own, tables, gives_status=gives_status)
            if not np.isnan(fit.n_parameters):
                diagnostics.add_residual_tests(data, fit, gives_status=gives_status)
            if fit.posterior:
                add_posterior(data, fit, seed)
        for label, reason in family.skipped.items():
            tables.note("note", "models", f"{label} was not fitted. {reason}")
    for check in tables.rows.get("checks", []):
        if basis and check["label"] == basis.fit.label and check["outcome"] == "warn":
            tables.warn("fit", f"{check['message']} {check['remedy']}")


def _dissent(tables: Tables, table: str, column: str, verdict: str) -> list[str]:
    return [
        row[column] for row in tables.rows.get(table, []) if {row["status"], verdict} == _VERDICTS
    ]


def _diagnose(basis: Basis, row: dict[str, Any], seed: int) -> None:
    data, tables = basis.data, basis.data.tables
    if others := _dissent(tables, "status_by_model", "label", row["status"]):
        tables.warn(
            "status",
            f"The models disagree on status. The opposite comes from: {'; '.join(others)}.",
        )
    for other in tables.rows["status_by_model"] if row["status"] not in _VERDICTS else ():
        # With no status to disagree on, a model that excludes this Z is what the reader needs.
        if not other["failed_checks"] and (
            row["z"] < other["z_lower"] or row["z"] > other["z_upper"]
        ):
            tables.warn(
                "status",
                f"The models differ on the latest Z: {other['label']} gives {other['z']:.2f},"
                f" against {row['z']:.2f}.",
            )
    verdicts = [
        one["status"] for one in tables.rows["status_by_model"] if one["status"] in _VERDICTS
    ]
    row["models_agree"] = not others if len(verdicts) > 1 else None
    add_sensitivities(basis)
    if kinds := dict.fromkeys(_dissent(tables, "sensitivities", "kind", row["status"])):
        named = ["single years" if kind == "year left out" else kind for kind in kinds]
        tables.warn("status", f"The status reverses in sensitivity runs on {join_words(named)}.")
    diagnostics.add_change_tests(basis, seed_for(seed, "change test"))
    diagnostics.add_retrospective(basis)
    if data.settings.simulation:
        diagnostics.add_simulation(basis, data.settings.simulation, seed_for(seed, "simulation"))


def _fish_from_lc(data: Described) -> float:
    """In the years that may be shared. NaN when the data do not say."""
    if data.observed.lengths is not None:
        return float(data.tables.frame("sampling")["fish_above_lc"].sum(min_count=1))
    years, n = data.means.table["year"], data.means.table["n"]
    return float(n[~data.is_withheld(years)].sum()) if (n != 1).any() else np.nan


def _fit_and_judge(
    config: Config, data: Prepared, members: Sequence[Described], *, with_diagnostics: bool
) -> dict[str, Any]:
    seed = seed_for(config.seed, data.key)
    families: dict[str, Family] = {}
    if len(members) > 1 and (group := config.complex_of(data.key)):
        families["complex"] = complex_family(
            fittable(members, data.tables), config.complexes[group]
        )
    for name, estimator in ESTIMATORS.items():
        if asked := getattr(data.settings.models, name):
            families[name] = estimator(data, asked, families, seed_for(seed, name))
    fitted = [one for one in members if isinstance(one, Prepared)]
    basis, reasons = choose_basis(data, families, fitted)
    for reason in reasons:
        data.tables.warn("status", reason)
    if with_diagnostics:
        _describe_fits(data, families, basis, seed_for(seed, "posterior"))
    if basis:
        row = assess_status(basis, seed_for(seed, "draws"))
        if with_diagnostics:
            _diagnose(basis, row, seed)
    else:
        has_fit = any(
            families[name].fits for name in data.settings.status.models if name in families
        )
        row = {"status": "undetermined" if has_fit else "not fitted", "reason": " ".join(reasons)}
    if data.settings.outside and data.outside is not None:
        shown = [fit for family in families.values() for fit in family.shown]
        diagnostics.add_outside(data, data.settings.outside, data.outside, shown)
    return row


def assess(
    config: Config,
    key: str,
    members: Sequence[Prepared | BeyondLinf],
    *,
    with_diagnostics: bool = True,
) -> Tables:
    """`members` is the stock alone, or its whole complex when that gives its status.

    Diagnostics describe and test the fits. They change no number in the status.
    """
    data = next(one for one in members if one.key == key)
    describe_data(data)
    if isinstance(data, BeyondLinf):
        row = {"status": "not fitted", "reason": str(data.why)}
    else:
        row = _fit_and_judge(config, data, members, with_diagnostics=with_diagnostics)
    data.tables.add(
        "status",
        **data.identity(),
        **row,
        target_spr=data.settings.status.target_spr,
        first_year=np.floor(data.means.table["year"].min()),
        fish=_fish_from_lc(data),
        warnings=len(data.tables.warnings),
    )
    return data.tables


def assess_stock(config: Config, key: str, layout: Layout) -> list[Record]:
    keys = config.fitted_with(key)
    sources = load_sources(config, keys)
    members = [prepare(config, one, sources) for one in keys]
    tables = assess(config, key, members)
    for name in ("detected", "screening", "notes"):
        for row in tables.rows.get(name, []):
            log.info("%s: %s", name, "; ".join(map(str, row.values())))
    tables.write(layout.stock(key), STOCK_TABLES)
    return describe_sources(config, sources, members)
