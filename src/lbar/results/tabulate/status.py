"""The tables of life history, selectivity and status."""

from __future__ import annotations

import math
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from lbar.assessment.assess_status import Answer, StockStatus
from lbar.assessment.inputs.biology import Biology
from lbar.assessment.status_models.interface import StatusModel
from lbar.config.life_history import FIXED_UNITS, LENGTHS, WEIGHTS, LifeHistoryValues
from lbar.dynamics.logistic import logistic
from lbar.lengths.selectivity import Selectivity
from lbar.models import Fit
from lbar.results import TABLES, Tables
from lbar.results.tabulate.particulars import add_of_stock
from lbar.status import combine_m
from lbar.status.overfishing import LatestStatus, Status
from lbar.status.uncertainty import DRAWN, StatusDraws, central_interval

BAND_DRAWS, CURVE_POINTS = 1000, 121


def finite(value: float | None) -> float:
    """Blank in a table where a quantity does not exist."""
    return value if value is not None and math.isfinite(value) else math.nan


def latest(status: Status | LatestStatus) -> dict[str, Any]:
    z, f, limit = float(np.ravel(status.z)[-1]), float(np.ravel(status.f)[-1]), finite(status.limit)
    return {"z": z, "f": f, "f_target": limit, "f_over_f_target": f / limit}


def add_status_by_model(
    model: StatusModel[Any], verdict: str, used: Fit | None, tables: Tables
) -> None:
    fit, history, status = model.fit, model.history, model.status
    tables.add(
        "status_by_model",
        model=fit.model,
        label=fit.label,
        stock=model.biology.key,
        year=history.years[-1],
        z_lower=history.lower[-1],
        z_upper=history.upper[-1],
        m=status.life.m,
        **latest(status),
        status=verdict,
        gives_status=fit is used,
        failed_checks=fit.failed_checks,
        spr=status.spr,
    )


def _add_life(biology: Biology, unit: str | None, tables: Tables) -> None:
    life = biology.life
    for name in LifeHistoryValues.model_fields:
        if given := life.values.get(name):
            tables.add(
                "life_history",
                parameter=name,
                value=given.value,
                unit=unit if name in LENGTHS else "kg" if name in WEIGHTS else FIXED_UNITS[name],
                cv=getattr(life.cv, name) if name in DRAWN else given.cv,
                cv_is_default=name in DRAWN and given.cv is None,
                assumed=given.assumed,
                borrowed=given.borrowed,
                source=given.source,
            )
    for sex, values in biology.life.sexes.items():
        for name, given in values.items():
            row = given.model_dump(include={"value", "cv", "assumed", "borrowed", "source"})
            shown = unit if name in LENGTHS else FIXED_UNITS[name]
            tables.add(
                "life_history", parameter=f"{name}, {sex}", unit=shown, cv_is_default=False, **row
            )
    combined = "Combined", "all", combine_m(life.estimates_of_m)[0], True
    tables.add_rows("natural_mortality", [*map(astuple, life.estimates_of_m), combined])


def _add_selectivity(biology: Biology, lc: float, tables: Tables) -> None:
    rule, limb = biology.selection.rule, biology.selection.limb
    curve = biology.selection.curve or Selectivity(lc, lc)
    row: dict[str, Any] = {"rule": rule, "l50": curve.l50, "l95": curve.l95}
    reach = max(2.5 * curve.rise, 0.3 * curve.l50)
    lengths = np.linspace(max(curve.l50 - reach, 0), curve.l50 + reach, CURVE_POINTS)
    # Whether the middle one is exactly L50 is a matter of rounding, which must not add a row.
    lengths = lengths[~np.isclose(lengths, curve.l50)]
    lengths = np.union1d(lengths, [curve.l50 * (1 - 1e-6), curve.l50])
    points = {"length": lengths, "selected": curve.at(lengths)}
    if curve.covariance is not None:
        l50, l95 = curve.draw(BAND_DRAWS, np.random.default_rng(0))
        band = central_interval(logistic(lengths, l50[:, None], (l95 - l50)[:, None]))
        points["lower"], points["upper"] = band
        for name, values in (("l50", l50), ("l95", l95)):
            row[f"{name}_lower"], row[f"{name}_upper"] = central_interval(values)
    if limb:
        row |= {"first_year": limb.years[0], "last_year": limb.years[-1]}
        classes = {"lower": limb.edges[:-1], "upper": limb.edges[1:], "observed": limb.observed}
        fitted = limb.fitted if rule == "estimate" else np.nan
        tables.extend("selectivity_fit", classes | {"fitted": fitted})
    tables.add("selectivity", **row)
    if rule != "knife_edge":
        tables.extend("selectivity_curve", points)


def _add_reference_points(answer: Answer, tables: Tables) -> None:
    if answer.points is None:
        return
    values = asdict(answer.points)
    f = np.nan_to_num(answer.model.status.f[-1])
    m = answer.model.status.life.m
    if not answer.has_f:
        del values["current_spr"], values["lc_for_target"]
    # None marks a point that does not exist, and NaN one that this model does not give.
    values = {name: one for name, one in values.items() if one is None or not math.isnan(one)}
    if not math.isnan(answer.annual_limit):
        values["f_target_annual"] = answer.annual_limit
    tables.add_rows("reference_points", [(name, finite(value)) for name, value in values.items()])
    per_recruit, limit = answer.model.status.schedule, answer.points.f_target or 0
    levels = np.linspace(0, max(1.3 * f, 3 * m, min(1.5 * limit, 10 * m)), 81)
    curves = levels, per_recruit.spr(levels), per_recruit.yield_per_recruit(levels)
    tables.add_rows("per_recruit", np.column_stack(curves))


def _add_answer(answer: Answer, tables: Tables) -> None:
    status, draws = answer.model.status, answer.draws
    columns = {
        "year": answer.model.history.years,
        "z": status.z,
        "f": status.f,
        "f_over_f30": status.f / np.nan_to_num(status.f_at(0.3), nan=np.nan, posinf=np.nan),
        "f_over_f_target": status.relative_f * (1 if math.isfinite(status.limit) else np.nan),
    }
    if draws:
        columns["z_lower"], columns["z_upper"] = central_interval(draws.z_by_year)
        ends = np.where(status.is_below_m, np.nan, central_interval(draws.relative_f_by_year))
        columns["f_over_f_target_lower"], columns["f_over_f_target_upper"] = ends
    tables.extend("status_by_year", columns)
    _add_reference_points(answer, tables)
    if draws and answer.has_f:
        values = {name: draws.values.get(name, np.nan) for name in TABLES["draws"][0].split()[1:]}
        tables.extend("draws", {"label": draws.models, **values})
        tables.add_rows("drivers", draws.drivers().items())


def _add_posterior(label: str, stock: str, draws: StatusDraws, m: float, tables: Tables) -> None:
    # As for the status, a Z below M leaves nothing to say of F.
    has_f = np.median(draws.values["z"]) > m
    for name in ("z", "f", "f_over_f_target") if has_f else ("z",):
        values, (lower, upper) = draws.values[name], draws.interval(name)
        spread = values.mean(), values.std(), lower, np.median(values), upper
        tables.add_rows("posterior", [(label, stock, name, *spread)])
    chance = draws.p_overfishing if has_f else math.nan
    tables.add("posterior", label=label, stock=stock, quantity="p_overfishing", mean=chance)


def of_status(status: StockStatus) -> Tables:
    tables, biology, answer = Tables("assess_status"), status.biology, status.answer
    sample = status.fits.means.sample
    _add_life(biology, sample.observed.unit, tables)
    if status.fits.stock:
        _add_selectivity(biology, sample.lc.value, tables)
    for model, verdict in status.models.items():
        add_status_by_model(model, verdict, answer.model.fit if answer else None, tables)
        add_of_stock(model.status, biology.life.cv.model_error, tables)
    if answer:
        _add_answer(answer, tables)
    for fit, by_area in status.posteriors.items():
        for stock, draws in zip(fit.stocks, by_area, strict=True):
            _add_posterior(fit.label, stock.name, draws, biology.life.history.m, tables)
    return tables
