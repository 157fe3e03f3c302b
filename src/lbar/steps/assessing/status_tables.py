"""A stock's status: which model gives it, its reference points and its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from lbar.errors import CannotFitError
from lbar.models import Fit
from lbar.results import TABLES
from lbar.status import annual_f_at_spr, draw_status, reference_points
from lbar.status.model_error import model_error_of
from lbar.status.overfishing import Status
from lbar.status.per_recruit import schedule_of
from lbar.status.uncertainty import StatusDraws, central_interval, posterior_status
from lbar.steps.assessing.families import Family
from lbar.steps.assessing.fit_tables import finite, latest_status
from lbar.steps.assessing.status_notes import warn_of_doubts, why_inconclusive
from lbar.steps.preparing.stock import Prepared
from lbar.wording import target_name

MANY_IMPOSSIBLE = 0.1


@dataclass(frozen=True, eq=False)
class Basis:
    """The fit that gives a stock's status. `members` follows the fit's stocks."""

    family: Family
    fit: Fit
    members: Sequence[Prepared]
    position: int

    @property
    def data(self) -> Prepared:
        return self.members[self.position]

    def status(self, fit: Fit | None = None) -> Status:
        """Under this fit, or under a refit of it."""
        return self.data.status(fit or self.fit, self.position)


def choose_basis(
    data: Prepared, families: Mapping[str, Family], members: Sequence[Prepared]
) -> tuple[Basis | None, list[str]]:
    """The first preferred family whose selected fit fails no check, and why not the others."""
    reasons = []
    for family in (families[name] for name in data.settings.status.models if name in families):
        if (fit := family.selected) is None:
            label, reason = next(iter(family.skipped.items()))
            reasons.append(f"{label} could not be fitted. {reason}")
        elif fit.failures:
            reasons += [
                f"{fit.label} failed the check {c.name}. {c.message} {c.remedy}"
                for c in fit.failures
            ]
        else:
            group = members if family.name == "complex" else [data]
            return Basis(family, fit, group, [one.key for one in group].index(data.key)), reasons
    return None, reasons


def _add_reference_points(data: Prepared, status: Status) -> float:
    """Returns the current SPR."""
    life, curve, asked = status.life, status.selectivity, data.settings.status
    f = float(np.nan_to_num(status.f[-1]))
    if life.l_mat is None:
        data.tables.warn(
            "status",
            f"No length at maturity was given, so there is no {target_name(asked.target_spr)} and"
            " no status. Set life_history.l_mat.",
        )
        return math.nan
    points = reference_points(life, curve, f, asked.target_spr)
    values = asdict(points)
    if status.is_below_m[-1]:
        del values["current_spr"], values["lc_for_target"]
    if life.t0 is not None and life.max_age is not None:
        values["f_target_annual"] = annual_f_at_spr(
            life, curve, asked.target_spr, asked.age_rounding
        )
    data.tables.extend(
        "reference_points",
        {"quantity": list(values), "value": np.array(list(values.values()), dtype=float)},
    )
    stages = schedule_of(status.cohort)
    levels = np.linspace(
        0, max(1.3 * f, 3 * life.m, min(1.5 * (points.f_target or 0), 10 * life.m)), 81
    )
    data.tables.extend(
        "per_recruit",
        {
            "f": levels,
            "spr": stages.spr(levels),
            "yield_per_recruit": stages.yield_per_recruit(levels),
        },
    )
    return values.get("current_spr", math.nan)


def _draw(basis: Basis, seed: int) -> StatusDraws | None:
    data, asked = basis.data, basis.data.settings.status
    try:
        draws = draw_status(
            basis.family.fits,
            [one.life.history for one in basis.members],
            [one.life.cv for one in basis.members],
            target=asked.target_spr,
            draws=asked.draws,
            seed=seed,
            criterion=basis.family.criterion or "aicc",
            selectivities=[one.selectivity for one in basis.members],
            selected=basis.fit,
        )[basis.position]
    except CannotFitError as error:
        data.tables.warn(
            "status", f"There are no intervals and no probability of overfishing. {error}"
        )
        return None
    if draws.impossible > MANY_IMPOSSIBLE * asked.draws:
        data.tables.warn(
            "status",
            f"{draws.impossible / asked.draws:.0%} of the life-history draws were impossible and"
            " were left out, so the intervals are conditional on the rest.",
        )
    return draws


def _add_draws(data: Prepared, draws: StatusDraws) -> None:
    columns = TABLES["draws"][0].split()[1:]
    data.tables.extend(
        "draws", {"label": draws.models} | {name: draws.values[name] for name in columns}
    )
    for name, share in draws.drivers().items():
        data.tables.add("drivers", input=name, share=share)


def _add_years(basis: Basis, status: Status, f30: float, draws: StatusDraws | None) -> None:
    columns = {
        "year": basis.fit.histories[basis.position].years,
        "z": status.z,
        "f": status.f,
        "f_over_f30": status.f / finite(f30),
        "f_over_f_target": status.f / finite(status.limit),
    }
    if draws is not None:
        columns["z_lower"], columns["z_upper"] = central_interval(draws.z_by_year)
        ends = np.where(status.is_below_m, np.nan, central_interval(draws.relative_f_by_year))
        columns["f_over_f_target_lower"], columns["f_over_f_target_upper"] = ends
    basis.data.tables.extend("status_by_year", columns)


def assess_status(basis: Basis, seed: int) -> dict[str, Any]:
    """Fill the status tables. Returns the status model's part of the summary row.

    When Z is below M there is no F, so nothing that follows from F is given.
    """
    data, fit, status = basis.data, basis.fit, basis.status()
    history, f, m = fit.histories[basis.position], float(status.f[-1]), status.life.m
    has_f, reason = not status.is_below_m[-1], ""
    if has_f:
        warn_of_doubts(data, status, history.years)
    else:
        has_fallen = len(history.change_points) and not status.is_below_m.all()
        reason = why_inconclusive(data, status, history.change_points[-1] if has_fallen else None)
    spr, draws = _add_reference_points(data, status), _draw(basis, seed)
    f30, error = (
        float(schedule_of(status.cohort).f_at(0.3)[0]),
        model_error_of(fit, basis.position, m, data.life.cv),
    )
    _add_years(basis, status, f30, draws)
    row = latest_status(fit, status) | {
        "model": fit.model,
        "label": fit.label,
        "year": history.years[-1],
        "change_points": len(history.change_points),
        "m": m,
        "f_over_m": f / m,
        "spr": spr,
        "f30": finite(f30),
        "f_over_f30": f / finite(f30),
        "l50": status.selectivity.l50,
        "l95": status.selectivity.l95,
        "unseen_years": error.unseen_years,
        "model_error": error.z_log_sd,
        "reason": reason,
    }
    if draws is None:
        return row
    row |= {"draws": len(draws.models), "impossible_draws": draws.impossible}
    for name in ("z", "f30", *(("f", "f_over_f30", "f_over_f_target", "spr") if has_f else ())):
        row[f"{name}_lower"], row[f"{name}_upper"] = draws.interval(name)
    if has_f:
        _add_draws(data, draws)
        row["p_overfishing"] = draws.p_overfishing
    return row


def add_posterior(data: Prepared, fit: Fit, seed: int) -> None:
    asked = data.settings.status
    try:
        by_stock = posterior_status(
            fit,
            data.life.history,
            data.life.cv,
            data.selectivity,
            target=asked.target_spr,
            draws=asked.draws,
            seed=seed,
        )
    except CannotFitError as error:
        data.tables.warn("models", f"{fit.label} gives no posterior of F. {error}")
        return
    for stock, draws in zip(fit.stocks, by_stock, strict=True):
        # As for the status, a Z below M leaves nothing to say of F.
        has_f = np.median(draws.values["z"]) > data.life.history.m
        for name in ("z", *(("f", "f_over_f_target") if has_f else ())):
            values, (lower, upper) = draws.values[name], draws.interval(name)
            data.tables.add(
                "posterior",
                label=fit.label,
                stock=stock.name,
                quantity=name,
                mean=values.mean(),
                sd=values.std(),
                lower=lower,
                median=np.median(values),
                upper=upper,
            )
        data.tables.add(
            "posterior",
            label=fit.label,
            stock=stock.name,
            quantity="p_overfishing",
            mean=draws.p_overfishing if has_f else math.nan,
        )
    for number, years in enumerate(fit.posterior["change_points"].T, 1):
        shares = pd.Series(np.floor(years)).value_counts(normalize=True).sort_index()
        data.tables.extend(
            "change_posterior",
            {
                "label": fit.label,
                "parameter": f"change_point[{number}]",
                "year": shares.index,
                "probability": shares.to_numpy(),
            },
        )
