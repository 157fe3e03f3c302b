"""A stock's selectivity: given, estimated from its latest lengths, or a knife edge at Lc."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError, InputError
from lbar.lengths.lc import Lc
from lbar.lengths.selectivity import AscendingLimb, Selectivity, fit_limb
from lbar.messages.notes import Notes
from lbar.status import LifeHistory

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
