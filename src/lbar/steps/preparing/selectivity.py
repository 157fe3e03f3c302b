"""A stock's selectivity: given, estimated from its latest lengths, or a knife edge at Lc."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError, InputError
from lbar.lengths.lc import Lc
from lbar.lengths.selectivity import Limb, Selectivity, fit_limb, logistic
from lbar.results import Tables
from lbar.status import LifeHistory
from lbar.status.uncertainty import central_interval

BAND_DRAWS, CURVE_POINTS = 1000, 121
# A given L50 this far from the estimate, as a log ratio, is worth a second look.
FAR_APART = 0.25


def _estimate(settings: StockSettings, lengths: pd.DataFrame, lc: Lc, life: LifeHistory) -> Limb:
    limb = fit_limb(
        lengths,
        linf=life.linf,
        k=life.k,
        m=life.m,
        bin_width=lc.bin_width,
        years=settings.status.selectivity.years,
    )
    if limb.selectivity.l50 >= life.linf:
        raise CannotFitError("The latest lengths are still rising at Linf.")
    return limb


def _add_tables(rule: str, curve: Selectivity, limb: Limb | None, tables: Tables) -> None:
    row = {"rule": rule, "l50": curve.l50, "l95": curve.l95}
    reach = max(2.5 * curve.rise, 0.3 * curve.l50)
    lengths = np.linspace(max(curve.l50 - reach, 0), curve.l50 + reach, CURVE_POINTS)
    lengths = np.union1d(lengths, [curve.l50 * (1 - 1e-6), curve.l50])
    points = {"length": lengths, "selected": curve.at(lengths)}
    if curve.covariance is not None:
        l50, l95 = curve.draw(BAND_DRAWS, np.random.default_rng(0))
        points["lower"], points["upper"] = central_interval(
            logistic(lengths, l50[:, None], l95[:, None])
        )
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


def _given(
    l50: float, l95: float | None, limb: Limb | None, linf: float, tables: Tables
) -> Selectivity:
    if not 0.02 * linf < l50 < linf:
        raise InputError(
            f"status.selectivity.l50 is {l50:g}, but Linf is {linf:g}. Give a length below Linf,"
            " in the stock's unit."
        )
    if limb and abs(math.log(l50 / limb.selectivity.l50)) > FAR_APART:
        tables.warn(
            "selectivity",
            f"The L50 given ({l50:g}) is far from the one that the latest lengths suggest"
            f" ({limb.selectivity.l50:.3g}).",
        )
    return Selectivity(l50, l95 or l50)


def _warn_of_a_cut_limb(
    settings: StockSettings, curve: Selectivity, lc: Lc, tables: Tables
) -> None:
    shortest = (settings.screening.length_range or (0, 0))[0]
    if shortest > curve.l50 - curve.rise / 2 - lc.bin_width:
        tables.warn(
            "selectivity",
            f"screening.length_range drops fish under {shortest:g}, which cuts into the rising"
            " limb. If they were really caught, the overfishing limit is too high: keep them.",
        )


def choose_selectivity(
    settings: StockSettings, lengths: pd.DataFrame | None, lc: Lc, life: LifeHistory, tables: Tables
) -> Selectivity | None:
    """None stands for a knife edge at Lc. `lengths` holds no confidential year."""
    asked, limb, obstacle = settings.status.selectivity, None, ""
    if asked.rule == "estimate" and lengths is None:
        raise InputError(
            "Mean lengths cannot show selectivity. Give status.selectivity its l50 and l95, or use"
            " the raw lengths."
        )
    if lengths is not None and asked.rule != "knife_edge":
        try:
            limb = _estimate(settings, lengths, lc, life)
        except CannotFitError as error:
            obstacle = str(error)
    if asked.l50:
        curve = _given(asked.l50, asked.l95, limb, life.linf, tables)
        _add_tables("given", curve, limb, tables)
        return curve
    if limb:
        _warn_of_a_cut_limb(settings, limb.selectivity, lc, tables)
        _add_tables("estimate", limb.selectivity, limb, tables)
        return limb.selectivity
    if obstacle:
        tables.warn(
            "selectivity",
            f"Selectivity could not be estimated. {obstacle} A knife edge at Lc stands in, which"
            " understates overfishing if smaller fish are caught. Give status.selectivity.",
        )
    _add_tables("knife_edge", Selectivity(lc.value, lc.value), None, tables)
    return None
