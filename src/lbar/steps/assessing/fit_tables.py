"""The tables that describe fits, written once for every estimator."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lbar.models import Fit
from lbar.models.changepoint import profile
from lbar.models.changepoint.resampling import model_weights
from lbar.models.result import NORMAL_95, Check, Fitted
from lbar.models.selection import score
from lbar.results import Tables
from lbar.status.overfishing import Status
from lbar.steps.assessing.families import Family
from lbar.steps.preparing.stock import Prepared

Members = Mapping[str, Prepared]


def listed(values: Iterable[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def failed_checks(fit: Fit) -> str:
    return ", ".join(check.name for check in fit.failures)


def finite(value: float) -> float:
    """Blank in a table where a quantity does not exist."""
    return value if math.isfinite(value) else math.nan


def latest_status(fit: Fit, status: Status) -> dict[str, Any]:
    f, limit = float(status.f[-1]), finite(status.limit)
    verdict = "undetermined" if fit.failures else status.verdict
    return {
        "z": float(status.z[-1]),
        "f": f,
        "f_target": limit,
        "f_over_f_target": f / limit,
        "status": verdict,
    }


def _add_fits(family: Family, tables: Tables) -> None:
    criterion, count = family.criterion, len(family.fits)
    scores = np.array([score(fit, criterion) if criterion else math.nan for fit in family.fits])
    weights = (
        model_weights(family.fits, criterion) if criterion and count else np.full(count, np.nan)
    )
    for fit, value, weight in zip(family.fits, scores, weights, strict=True):
        has_likelihood = not math.isnan(fit.n_parameters)
        tables.add(
            "fits",
            model=fit.model,
            label=fit.label,
            change_points=fit.n_changes,
            **({"nll": fit.nll, "aic": fit.aic, "aicc": fit.aicc} if has_likelihood else {}),
            n_parameters=fit.n_parameters,
            n_observations=fit.n_observations,
            delta=value - scores.min(),
            weight=weight,
            selected=any(fit is shown for shown in family.shown),
            exhaustive=fit.exhaustive,
            failed_checks=failed_checks(fit),
        )
    for label, reason in family.skipped.items():
        tables.add("fits", model=family.name, label=label, selected=False, reason=reason)


def estimate_rows(fit: Fit, *, with_profiles: bool) -> list[dict[str, object]]:
    """Profile intervals when asked for, and wherever a standard error means nothing."""
    needs_profile = any(
        math.isnan(e.se) and e.name.startswith(("z[", "change_point")) for e in fit.estimates
    )
    found = profile.profile_intervals(fit) if with_profiles or needs_profile else []
    intervals, rows = {(one.name, one.stock): one for one in found}, []
    for estimate in fit.estimates:
        row: dict[str, object] = {
            "label": fit.label,
            "stock": estimate.stock,
            "parameter": estimate.name,
            "value": estimate.value,
            "se": estimate.se,
        }
        if one := intervals.get((estimate.name, estimate.stock)):
            row |= {
                "lower": one.lower,
                "upper": one.upper,
                "interval": "profile, with gaps" if one.is_split else "profile",
            }
        elif estimate.interval:
            row |= dict(zip(("lower", "upper", "interval"), estimate.interval, strict=True))
        elif estimate.se > 0:
            reach = NORMAL_95 * estimate.se
            ends = estimate.value + np.array([-reach, reach])
            if estimate.value > 0 and not estimate.name.startswith(("change_point", "intercept")):
                ends = estimate.value * np.exp(np.array([-1, 1]) * min(reach / estimate.value, 50))
            row |= {"lower": ends[0], "upper": ends[1], "interval": "standard error"}
        rows.append(row)
    return rows


def _add_fitted(label: str, series: Fitted, member: Prepared, tables: Tables) -> None:
    reach = NORMAL_95 * series.predicted_se
    table = pd.DataFrame(
        {
            "year": series.years,
            "observed": series.observed,
            "n": series.weight if series.series == "mean_length" else np.nan,
            "predicted": series.predicted,
            "lower": series.predicted - reach,
            "upper": series.predicted + reach,
            "residual": series.residuals,
            "standardised": series.standardised,
        }
    )
    if series.series == "mean_length":
        withheld = member.is_withheld(series.years)
        table.loc[withheld, ["observed", "n", "residual", "standardised"]] = np.nan
        table = table[~withheld | (series.years % 1 == 0)]
    tables.extend("fitted", table.assign(label=label, stock=series.stock, series=series.series))


def _add_landscape(fit: Fit, tables: Tables) -> list[Check]:
    for one in profile.profiles(fit):
        for stock, values in {"": one.delta_nll, **one.by_stock}.items():
            tables.extend(
                "profiles",
                {
                    "label": fit.label,
                    "parameter": one.name,
                    "owner": one.stock,
                    "stock": stock,
                    "year": one.years,
                    "delta_nll": values,
                },
            )
    first, second, delta = profile.surface(fit).T
    tables.extend(
        "surface",
        pd.DataFrame({"first": first, "second": second, "delta_nll": delta}).assign(
            label=fit.label
        ),
    )
    rivals = profile.rivals(fit)
    for rival in rivals:
        for stock, z in rival.z.items():
            tables.add(
                "rivals",
                label=fit.label,
                stock=stock,
                delta_aicc=rival.delta_aicc,
                z_values=listed(z, 2),
                years_of_change=listed(rival.change_points[stock], 1),
            )
    return [profile.rival_check(rivals)] if fit.n_changes and fit._landscapes else []


def add_family(family: Family, members: Members, tables: Tables) -> None:
    """Observations and predictions are written only for `members`."""
    _add_fits(family, tables)
    for fit in family.fits:
        is_shown = any(fit is shown for shown in family.shown)
        # Profiles are cheap up to two changes, and show what a rejected change looked like.
        in_depth = is_shown or (fit.model in ("ml", "mlcr", "msm1") and fit.n_changes in (1, 2))
        for row in estimate_rows(fit, with_profiles=in_depth):
            tables.add("estimates", **row)
        for check in (*fit.checks, *(_add_landscape(fit, tables) if in_depth else [])):
            tables.add(
                "checks",
                label=fit.label,
                check=check.name,
                outcome=check.outcome,
                message=check.message,
                remedy=check.remedy,
            )
        for series in fit.fitted:
            if series.stock in members:
                _add_fitted(fit.label, series, members[series.stock], tables)
        for stock, history in zip(fit.stocks, fit.histories, strict=True):
            tables.extend(
                "z_by_year",
                {
                    "label": fit.label,
                    "stock": stock.name,
                    "year": history.years,
                    "z": history.z_by_year,
                    "lower": history.lower,
                    "upper": history.upper,
                },
            )


def add_status_by_model(fit: Fit, members: Members, tables: Tables, *, gives_status: bool) -> None:
    for i, (stock, history) in enumerate(zip(fit.stocks, fit.histories, strict=True)):
        if member := members.get(stock.name):
            status = member.status(fit, i)
            tables.add(
                "status_by_model",
                model=fit.model,
                label=fit.label,
                stock=stock.name,
                year=history.years[-1],
                z_lower=history.lower[-1],
                z_upper=history.upper[-1],
                m=status.life.m,
                **latest_status(fit, status),
                gives_status=gives_status,
                failed_checks=failed_checks(fit),
            )
