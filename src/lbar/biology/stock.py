"""A stock's life history in its own unit, with M estimated when it is not given.

What turns a stock's Z into a status: its life history, selectivity and target.

A stock's selectivity: given, estimated from its latest lengths, or a knife edge at Lc.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from lbar.biology.borrowing import REAL_ERRORS, cv_of
from lbar.biology.life_history import DRAWN, LifeHistory, Uncertainty
from lbar.biology.natural_mortality import (
    LONGEVITY_ESTIMATOR,
    MortalityEstimate,
    combine_m,
    estimate_m,
)
from lbar.config.life_history import Value
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.messages import Notes, say
from lbar.data.observations import Observations, given_values, stated_values, values_of
from lbar.data.sample import MeanLengths
from lbar.errors import CannotFitError, InputError
from lbar.lengths.lc import Lc
from lbar.lengths.selectivity import AscendingLimb, Selectivity, fit_limb
from lbar.models import Fit

ISOMETRIC = Value(value=3, assumed=True, source="Isometric growth, by default")


@dataclass(frozen=True)
class Life:
    """`values` has lengths in the stock's unit and weights in kg."""

    history: LifeHistory
    cv: Uncertainty
    values: dict[str, Value]
    estimates_of_m: list[MortalityEstimate]
    sexes: dict[str, dict[str, Value]]


def _sexes(settings: StockSettings, observed: Observations) -> dict[str, dict[str, Value]]:
    is_one_sex = settings.filters.sex or any(use.filters.sex for use in settings.sources)
    is_own = is_one_sex or stated_values(settings, observed).keys() & {"linf", "k"}
    sexes = settings.life_history.sexes or (None if is_own else observed.derived.sexes)
    return {name: values_of(sex, observed.unit) for name, sex in sexes or ()}


def require_growth(values: Mapping[str, object]) -> None:
    if missing := [name for name in ("linf", "k") if name not in values]:
        raise InputError(*(say("growth_missing", name=name, flag=f"--{name}") for name in missing))


def uncertainty_of(settings: StockSettings, values: Mapping[str, Value]) -> Uncertainty:
    shared = settings.status.model_dump(
        include={"growth_correlation", "model_error", "unseen_change"}
    )
    if "k" in values and values["k"].correlation is not None:
        shared["growth_correlation"] = values["k"].correlation
    borrowed = (name for name in DRAWN if name in values and values[name].borrowed)
    wide = {name: cv_of(REAL_ERRORS[name]) for name in borrowed if name in REAL_ERRORS}
    cvs = {name: one.cv for name, one in values.items() if name in DRAWN and one.cv is not None}
    return Uncertainty(**wide | cvs, **shared)


def _note_of_fitted(stated: Mapping[str, Value], values: Mapping[str, Value], notes: Notes) -> None:
    fitted = {name for name, one in values.items() if name not in stated and not one.borrowed}
    if len(fitted & {"linf", "k"}) == 1 == len(stated.keys() & {"linf", "k"}):
        notes.warn("growth_half_given")


def _estimates_of_m(
    life: LifeHistory, number: dict[str, float], unit: str
) -> list[MortalityEstimate]:
    maturity = life.age_at(life.l_mat) if life.l_mat and life.t0 is not None else 0
    estimates = estimate_m(
        linf_cm=life.linf * units.length_factor(unit, "cm"),
        k=life.k,
        t0=life.t0,
        max_age=life.max_age,
        age_at_maturity=number.get("age_at_maturity", max(maturity, 0)),
        temperature=number.get("temperature"),
        wet_weight_g=1000 * number.get("wet_weight", 0),
        dry_weight_g=1000 * number.get("dry_weight", 0),
    )
    if "age_at_maturity" in number:
        return estimates
    # An age read off the growth curve is no independent evidence.
    return [replace(one, kind="growth") if one.kind == "maturity" else one for one in estimates]


def _using(
    estimates: list[MortalityEstimate], is_wanted: Callable[[MortalityEstimate], bool]
) -> list[MortalityEstimate]:
    return [replace(estimate, used=estimate.used and is_wanted(estimate)) for estimate in estimates]


def _choose_m(
    values: Mapping[str, Value],
    stated: Collection[str],
    estimates: list[MortalityEstimate],
    notes: Notes,
) -> tuple[list[MortalityEstimate], bool]:
    """Mark the estimators that count, and say whether M is to come from them.

    A known longevity predicts M far better than growth does, so it stands alone. But fishing and
    small samples both hide the oldest fish, so the oldest one aged only puts a ceiling on M.
    """
    if "m" in stated or ("m" in values and values["m"].borrowed):
        return estimates, False
    of_longevity = _using(estimates, lambda estimate: estimate.estimator == LONGEVITY_ESTIMATOR)
    if "max_age" in stated:
        return of_longevity, True
    others = _using(estimates, lambda estimate: estimate.kind != "longevity")
    if "m" not in values:
        return others, True
    if combine_m(others)[0] < values["m"].value:
        notes.note("m_under_ceiling", age=values["max_age"].value, ceiling=values["m"].value)
        return others, True
    notes.note("m_from_oldest", age=values["max_age"].value)
    return of_longevity, False


def resolve_life(settings: StockSettings, observed: Observations, notes: Notes) -> Life:
    mlcr, values, unit = settings.models.mlcr, given_values(settings, observed), observed.unit or ""
    require_growth(values)
    stated = stated_values(settings, observed)
    _note_of_fitted(stated, values, notes)
    if {"l_mat", "w_inf"} & {*values} or (mlcr and mlcr.index == "weight"):
        values.setdefault("b", ISOMETRIC)
    number = {name: given.value for name, given in values.items()}
    known = {
        name: number[name]
        for name in ("linf", "k", "l_mat", "l_mat95", "b", "t0", "max_age")
        if name in number
    }
    life = LifeHistory(m=number.get("m", 1), lorenzen=settings.status.lorenzen, **known)
    if unit and life.linf * units.MILLIMETRES[unit] > 25_000:
        raise InputError.of("linf_too_long", linf=life.linf, unit=unit)
    if not unit and "m" not in values:
        raise InputError.of("m_or_unit_needed")
    estimates = _estimates_of_m(life, number, unit or "cm")
    estimates, is_estimated = _choose_m(values, stated, estimates, notes)
    combined, combined_cv = combine_m(estimates)
    cv = uncertainty_of(settings, values)
    if is_estimated:
        values["m"] = Value(value=combined, source="Estimated here from the other values")
        life, cv = replace(life, m=combined), replace(cv, m=combined_cv)
        kinds = " and ".join(sorted({estimate.kind for estimate in estimates if estimate.used}))
        notes.warn("m_estimated", kinds=kinds, combined=combined, combined_cv=combined_cv)
    elif not 1 / 3 < life.m / combined < 3:
        notes.warn("m_unlike_other_values", m=life.m, combined=combined)
    sexes = _sexes(settings, observed)
    return Life(life, cv if "b" in values else replace(cv, b=0.0), values, estimates, sexes)


# A given L50 this far from the estimate, as a log ratio, is worth a second look.
FAR_APART = 0.25


@dataclass(frozen=True, eq=False)
class ChosenSelectivity:
    """`curve` is None for a knife edge at Lc, wherever Lc is put. `limb` is the evidence."""

    rule: Literal["estimate", "given", "knife_edge"]
    curve: Selectivity | None = None
    limb: AscendingLimb | None = None


def _estimate(
    settings: StockSettings, lengths: pd.DataFrame, lc: Lc, life: LifeHistory
) -> AscendingLimb:
    limb = fit_limb(
        lengths,
        linf=life.linf,
        k=life.k,
        m=life.m,
        bin_width=lc.bin_width,
        years=settings.status.selectivity.years,
    )
    if limb.selectivity.l50 >= life.linf:
        raise CannotFitError.of("rising_at_linf")
    return limb


def _given(
    l50: float, l95: float | None, limb: AscendingLimb | None, linf: float, notes: Notes
) -> Selectivity:
    if not 0.02 * linf < l50 < linf:
        raise InputError.of("l50_impossible", l50=l50, linf=linf)
    if limb and abs(math.log(l50 / limb.selectivity.l50)) > FAR_APART:
        notes.warn("l50_unlike_estimate", l50=l50, estimate=limb.selectivity.l50)
    return Selectivity(l50, l95 or l50)


def _warn_of_a_cut_limb(settings: StockSettings, curve: Selectivity, lc: Lc, notes: Notes) -> None:
    shortest = (settings.screening.length_range or (0, 0))[0]
    if shortest > curve.l50 - curve.rise / 2 - lc.bin_width:
        notes.warn("limb_cut", shortest=shortest)


def choose_selectivity(
    settings: StockSettings, lengths: pd.DataFrame | None, lc: Lc, life: LifeHistory, notes: Notes
) -> ChosenSelectivity:
    asked, limb, obstacle = settings.status.selectivity, None, ""
    if asked.rule == "estimate" and lengths is None:
        raise InputError.of("selectivity_needs_lengths")
    if lengths is not None and asked.rule != "knife_edge":
        try:
            limb = _estimate(settings, lengths, lc, life)
        except CannotFitError as error:
            obstacle = str(error)
    if asked.l50:
        return ChosenSelectivity(
            "given", _given(asked.l50, asked.l95, limb, life.linf, notes), limb
        )
    if limb:
        _warn_of_a_cut_limb(settings, limb.selectivity, lc, notes)
        return ChosenSelectivity("estimate", limb.selectivity, limb)
    if obstacle:
        notes.warn("selectivity_not_estimated", obstacle=obstacle)
    return ChosenSelectivity("knife_edge")


@dataclass(frozen=True, eq=False)
class Biology:
    key: str
    life: Life
    selection: ChosenSelectivity
    target_spr: float

    def is_in(self, fit: Fit) -> bool:
        """A fit by areas is of none of its stocks alone."""
        return any(stock.name == self.key for stock in fit.stocks)


def biology_of(key: str, means: MeanLengths, settings: StockSettings, notes: Notes) -> Biology:
    life = resolve_life(settings, means.sample.observed, notes)
    selection = choose_selectivity(
        settings, means.sample.observed.lengths, means.sample.lc, life.history, notes
    )
    return Biology(key, life, selection, settings.status.target_spr)
