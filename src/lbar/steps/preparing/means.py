"""A stock's Lc and mean lengths, with what the reader should know about them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbar import limits
from lbar.config.stock import StockSettings
from lbar.errors import InputError
from lbar.lengths import choose_lc, classes, mean_lengths
from lbar.lengths.lc import Lc
from lbar.lengths.means import SampleSize
from lbar.results import Tables
from lbar.steps.preparing.observations import Observations
from lbar.wording import list_years

ROUNDING_BIAS = 0.05


@dataclass(frozen=True, eq=False)
class Means:
    """`table` has `year`, `mean_length` and `n`."""

    table: pd.DataFrame
    lc: Lc
    sample_size: SampleSize


def _check_scale(lengths: pd.DataFrame, linf: float, unit: str | None, tables: Tables) -> None:
    median, longest = lengths["length"].quantile([0.5, 0.99])
    if longest < 0.2 * linf:
        raise InputError(
            f"The median length is {median:g}{f' {unit}' if unit else ''} but Linf is {linf:g}. "
            "Perhaps the lengths are in cm and Linf in mm. Check the units of the source, the stock"
            " and Linf."
        )
    if median > 1.3 * linf:
        # The mean is then beyond Linf too, and that finding names the cause.
        return
    beyond = lengths[lengths["length"] > linf]
    if len(beyond):
        share = beyond["abundance"].sum() / lengths["abundance"].sum()
        how_many = (
            f"{beyond['count'].sum():,.0f} fish ({share:.1%})"
            if beyond["count"].notna().all()
            else f"{share:.1%} of the fish"
        )
        advice = (
            " So many suggest that Linf is too low, which biases Z down." if share > 0.05 else ""
        )
        tables.note(
            "warning" if advice else "note",
            "lengths",
            f"Longer than Linf, and kept: {how_many}.{advice}",
        )
    if wild := int((beyond["length"] > 2 * linf).sum()):
        tables.warn(
            "lengths",
            f"{wild:,} row(s) are over twice Linf, probably mistyped, and bias Z down. Set"
            " screening.length_range to drop them.",
        )


def _warn_of_rounding(lengths: pd.DataFrame, means: Means, inclusive: bool, tables: Tables) -> None:
    """Lengths rounded to a step really start half a step from an Lc that lies on that step."""
    step, lc = classes.resolution(lengths), means.lc.value
    if not step or means.table.empty:
        return
    first_kept = classes.above(lengths, lc, inclusive)["length"].min()
    excess = np.average(means.table["mean_length"], weights=means.table["n"]) - lc
    offset = (np.ceil((lc + (-1e-7 if inclusive else 1e-7)) / step) - 0.5) * step - lc
    if excess > 0 and first_kept - lc <= step and abs(offset) > ROUNDING_BIAS * excess:
        tables.warn(
            "lengths",
            f"The lengths are all multiples of {step:g}. If they were rounded to the nearest, Z is "
            f"about {abs(offset) / excess:.0%} too {'high' if offset < 0 else 'low'}: use an Lc of "
            f"{lc + offset:g}. If they are class labels, set the source's `labels`.",
        )


def _from_lengths(
    observed: Observations,
    lengths: pd.DataFrame,
    settings: StockSettings,
    linf: float | None,
    tables: Tables,
) -> Means:
    asked, options = settings.lc, settings.means
    if np.ptp(years := lengths["year"].to_numpy()) > limits.MAX_YEARS:
        raise InputError(
            f"The lengths run from {years.min():g} to {years.max():g}, over the limit of"
            f" {limits.MAX_YEARS} years. Look for a mistyped year, or set filters.years."
        )
    if options.by != "year" and "dates" in observed.doubts:
        raise InputError(observed.doubts["dates"])
    if linf:
        _check_scale(lengths, linf, observed.unit, tables)
    rule = asked.value or asked.rule or observed.constants.get("lc") or "mode"
    lc = choose_lc(
        lengths,
        rule,
        bin_width=asked.bin_width,
        recent_years=asked.recent_years,
        size_limit=asked.size_limit,
        linf=linf,
    )
    sample_size = options.sample_size or ("equal" if lengths["count"].isna().any() else "fish")
    if sample_size == "equal" and not options.sample_size:
        tables.note(
            "note",
            "lengths",
            "The frequencies are not counts of measured fish, so all years weigh the same.",
        )
    table = mean_lengths(
        lengths, lc.value, inclusive=asked.inclusive, by=options.by, sample_size=sample_size
    )
    if table.empty:
        raise InputError(
            f"No fish reaches Lc ({lc.value:g}); the longest is {lengths['length'].max():g}. Check"
            " that Lc is in the unit of the lengths."
        )
    smallest = lengths["length"].quantile(0.01)
    if not isinstance(rule, str) and lc.value < 0.3 * smallest and smallest < (linf or np.inf):
        raise InputError(
            f"Lc ({lc.value:g}) is far below the smallest fish (about {smallest:g}). Check that Lc"
            " is in the unit of the lengths."
        )
    empty = np.setdiff1d(years, classes.above(lengths, lc.value, asked.inclusive)["year"])
    if len(empty):
        tables.warn(
            "lengths",
            f"No fish reached Lc in {list_years(empty)}, so there is no mean there. Heavy fishing"
            " can cause this.",
        )
    means = Means(table, lc, sample_size)
    _warn_of_rounding(lengths, means, asked.inclusive, tables)
    return means


def _from_series(observed: Observations, settings: StockSettings, tables: Tables) -> Means:
    asked, stored = settings.lc, observed.constants.get("lc")
    value = asked.value or (stored if asked.rule is None else None)
    if value is None:
        raise InputError(
            "Mean lengths cannot show Lc. Set `lc` (--lc) to the value that they were made with."
        )
    if stored and not np.isclose(stored, value):
        raise InputError(
            f"These means were made with Lc {stored:g}, not {value:g}. Use that Lc, or the raw"
            " lengths."
        )
    if asked.size_limit and value < asked.size_limit:
        raise InputError(
            f"Lc ({value:g}) is below the size limit ({asked.size_limit:g}). Take the means again"
            " from the raw lengths."
        )
    table, sample_size = series_means(observed, settings, tables)
    return Means(table, Lc(value, "fixed", np.nan), sample_size)


def series_means(
    observed: Observations, settings: StockSettings, tables: Tables
) -> tuple[pd.DataFrame, SampleSize]:
    if settings.means.by != "year" or settings.means.sample_size == "trips":
        raise InputError(
            "The source holds finished means, so means.by and trips as sample size cannot apply."
            " Remove them."
        )
    rows = observed.series.dropna(subset="mean_length")
    is_equal = settings.means.sample_size == "equal" or "n" not in rows
    if "n" not in rows and settings.means.sample_size != "equal":
        tables.warn("lengths", "No column of sample sizes was found, so all years weigh the same.")
    rows = rows[rows["n"] != 0] if "n" in rows else rows
    table = rows.assign(n=1.0) if is_equal else rows
    if len(unsized := table.index[table["n"].isna()]):
        raise InputError(
            f"The sample size is missing in {list_years(unsized)}. Give n for every mean length, "
            "or weight all years equally (means.sample_size, --sample-size)."
        )
    return table.reset_index()[["year", "mean_length", "n"]], "equal" if is_equal else "fish"


def take_means(
    observed: Observations, settings: StockSettings, linf: float | None, tables: Tables
) -> Means:
    if observed.lengths is None:
        means = _from_series(observed, settings, tables)
        if linf and (longest := means.table["mean_length"].max()) < 0.1 * linf:
            raise InputError(
                f"The mean lengths reach only {longest:.4g} but Linf is {linf:g}. Perhaps the"
                " lengths are in cm and Linf in mm. Check the units."
            )
        return means
    means = _from_lengths(observed, observed.lengths, settings, linf, tables)
    for note in means.lc.notes:
        tables.note("note", "lc", note)
    for warning in means.lc.warnings:
        tables.warn("lc", warning)
    return means
