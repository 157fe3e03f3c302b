"""Borrow a life history from FishLife's prediction for a taxon, given what is known of the stock.

FishLife is a database that predicts the logs of life-history values as a multivariate normal
distribution. Here that distribution is widened, and converted to the stock's type of length (such
as fork length). It is then conditioned on each known value and, if Linf is not known, on the
longest fish measured. A log SD is the standard deviation of a value's natural logarithm.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lbar.biology.growth import quantile
from lbar.biology.life_history import Uncertainty
from lbar.biology.stock import REAL_ERRORS, rounded_cv, rounded_value, uncertainty_of
from lbar.config.life_history import Value
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.messages import Notes
from lbar.data.observations import Observations
from lbar.errors import InputError
from lbar.ingest.fishlife import Taxon

# The values that FishLife predicts, in its order. `l_mat` is the length at 50% maturity. `max_age`
# is never borrowed, but a known `max_age` updates the other values.
NAMES = ("linf", "k", "m", "l_mat", "max_age")
IS_LENGTH = np.isin(NAMES, ["linf", "l_mat"])
BORROWED = {"linf", "k", "m", "l_mat"}
# If the longest fish differ from FishLife's Linf by this factor, the unit or the species is wrong.
OTHER_UNIT = 6.0
# FishLife gives total lengths. Without a conversion from the user, each type of length is assumed
# to be this share of total length, with a log SD of SHARE_SD. The shares are not species-specific.
SHARE_OF_TOTAL = {"total": 1.0, "fork": 0.93, "standard": 0.83}
OTHER_SHARE = 0.85
SHARE_SD = 0.07
# The length of a year's "longest fish" is this quantile. A year needs this many fish to count.
LONGEST_QUANTILE = 0.99
FEWEST_FISH = 30
# The stock's longest fish is this quantile of the yearly values. The Linf that it implies has this
# log SD.
YEARS_QUANTILE = 0.9
LONGEST_SD = 0.15
# The typical, lightly fished stock that links the longest fish to Linf. These are the CV of Linf
# among its fish, its length at first capture divided by Linf, and its Z/M.
GROWTH_CV = 0.1
FIRST_CAUGHT = 0.45
Z_OVER_M = 1.5
# Borrowed values are adjusted so that the length at maturity is at most this share of Linf.
LATEST_MATURITY = 0.9


def longest_over_linf(m_over_k: float) -> float:
    """Return the expected ratio of `longest_fish` to Linf in a typical, lightly fished stock."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    asymptotes = 1 + GROWTH_CV * ndtri((np.arange(200) + 0.5) / 200)

    def share_shorter(length: float) -> float:
        growth_left = np.maximum(asymptotes - length, 0) / (asymptotes - FIRST_CAUGHT)
        return 1 - np.mean(growth_left ** (Z_OVER_M * m_over_k))

    return brentq(lambda length: share_shorter(length) - LONGEST_QUANTILE, FIRST_CAUGHT, 2)


def longest_fish(lengths: pd.DataFrame) -> float:
    """Return the length of the stock's longest fish, in a way that resists outliers.

    It is a high quantile of the years' 99th percentiles, so it reflects the years in which fishing
    had removed the fewest large fish. If no year has enough fish, all years are pooled.
    """
    by_year = [
        quantile(fish["length"], fish["abundance"], LONGEST_QUANTILE)
        for _, fish in lengths[lengths["abundance"] > 0].groupby(lengths["year"] // 1)
        if not fish["count"].sum(min_count=1) < FEWEST_FISH
    ]
    if by_year:
        return float(np.quantile(by_year, YEARS_QUANTILE))
    return quantile(lengths["length"], lengths["abundance"], LONGEST_QUANTILE)


def _share_of_total_length(
    taxon: Taxon, settings: StockSettings, unit: str, length_type: str, notes: Notes
) -> tuple[float, float]:
    """Return the ratio of the stock's type of length to total length, and the ratio's log SD."""
    share = SHARE_OF_TOTAL.get(length_type or "total", OTHER_SHARE)
    share_sd = 0 if length_type == "total" else SHARE_SD
    for conversion in settings.conversions:
        if units.length_type_name(conversion.source_type) == "total":
            intercept = conversion.a * units.length_factor(conversion.unit or unit, "cm")
            share = conversion.b + intercept / math.exp(taxon.means[0])
            share_sd = 0
    if not length_type:
        notes.note("fishlife_type_unknown")
    elif length_type != "total":
        code = "fishlife_type_assumed" if share_sd else "fishlife_type_converted"
        notes.note(code, kind=length_type, share=share)
    return share, share_sd


def borrowed_values(
    taxon: Taxon,
    known: Mapping[str, Value],
    settings: StockSettings,
    observed: Observations,
    length_type: str,
    notes: Notes,
) -> dict[str, Value]:
    """Return whichever of Linf, K, M and the length at maturity are not in `known`.

    Lengths are in the stock's unit and type. Messages for the report are appended to `notes`.
    """
    notes.note("fishlife_credit")
    source = f"FishLife, for {taxon.name}"
    if taxon.rank != "species":
        source = f"FishLife, for the {taxon.rank} {taxon.name}"
        notes.warn(
            "fishlife_fallback",
            name=settings.scientific_name,
            rank=taxon.rank,
            taxon=taxon.name,
        )
    unit = observed.unit
    share, share_sd = _share_of_total_length(taxon, settings, unit or "cm", length_type, notes)
    medians = np.exp(taxon.means)
    medians[IS_LENGTH] *= share * units.length_factor("cm", unit or "cm")
    linf = medians[0]
    # A stock differs from its species' average, however well that average is known. So each SD is
    # raised to at least FishLife's error against accepted assessments.
    widening = np.maximum([*REAL_ERRORS.values()] / np.sqrt(taxon.covariance.diagonal()), 1)
    covariance = taxon.covariance * np.outer(widening, widening)
    covariance[np.ix_(IS_LENGTH, IS_LENGTH)] += share_sd**2

    def condition_on(position: int, value: float, log_variance: float) -> None:
        """Update `medians` and `covariance` in place, given a measurement of NAMES[position]."""
        row = covariance[position]
        gain = row / (row[position] + log_variance)
        medians[:] *= (value / medians[position]) ** gain
        covariance[:] -= np.outer(gain, row)

    cvs = uncertainty_of(settings, known)
    for position, name in enumerate(NAMES):
        if name in known:
            # `max_age` has no CV in `cvs`, so it takes the default CV of M.
            cv = getattr(cvs, name, Uncertainty.m)
            condition_on(position, known[name].value, math.log1p(cv**2))
    if "linf" not in known and observed.all_lengths is not None:
        longest = longest_fish(observed.all_lengths)
        if not 1 / OTHER_UNIT < longest / linf < OTHER_UNIT:
            raise InputError.of("fishlife_far_off", longest=longest, linf=linf, unit=unit)
        implied = longest / longest_over_linf(m_over_k=medians[2] / medians[1])
        condition_on(0, implied, LONGEST_SD**2)
        notes.note("fishlife_longest", longest=longest, implied=implied, linf=linf, unit=unit)

    # Keep the length at maturity (position 3) well below Linf (position 0).
    if "l_mat" in known:
        medians[0] = max(medians[0], known["l_mat"].value / LATEST_MATURITY)
    stock_linf = known["linf"].value if "linf" in known else medians[0]
    medians[3] = min(medians[3], LATEST_MATURITY * stock_linf)
    sds = np.sqrt(covariance.diagonal().clip(1e-30))
    correlations = {"k": round(covariance[0, 1] / (sds[0] * sds[1]), 3)}
    return {
        name: rounded_value(
            median, rounded_cv(sd), source, correlation=correlations.get(name), borrowed=True
        )
        for name, median, sd in zip(NAMES, medians, sds, strict=True)
        if name in BORROWED - {*known}
    }
