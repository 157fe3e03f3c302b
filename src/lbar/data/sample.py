"""Choose Lc for a stock's screened data, and take the mean lengths from Lc up.

Lc is the length from which the gear selects every fish, and Linf is the von Bertalanffy asymptotic
length. A `Sample` is a stock's screened data, its Lc, and its measure of each year's sample size.
Functions that take `notes` add their notes and warnings for the user to it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.limits import MAX_YEARS
from lbar.core.messages import Notes
from lbar.data.observations import Observations, Sources, gather, known_values
from lbar.data.screening import OUT_OF_RANGE
from lbar.errors import InputError
from lbar.lengths import choose_lc, classes, mean_lengths
from lbar.lengths.lc import Lc, yearly_modes
from lbar.lengths.samples import SampleSize, sampling_by_year

# Lc is adjusted for rounded lengths if they would bias total mortality (Z) by over this share.
ROUNDING_BIAS = 0.05
# Lengths over twice Linf are refused if they raise a year's mean by over this share of Linf.
WILD_EFFECT = 0.005
# Spread in growth puts about this share of the fish beyond a true Linf.
MANY_BEYOND_LINF = 0.05
# A year's mean rests on too few trips when two of them hold this share of its fish.
DOMINANT_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Sample:
    """A stock's screened data, its Lc, and what weights each year: "fish", "trips" or "equal"."""

    observed: Observations
    lc: Lc
    sample_size: SampleSize

    @property
    def withheld(self) -> Floats:
        """The years that were left out as confidential."""
        return np.empty(0) if self.observed.withheld is None else self.observed.withheld


def with_keys(settings: StockSettings, section: str, **keys: Any) -> StockSettings:
    """Return a copy of the settings with some keys of one section changed."""
    return settings.model_copy(update={section: getattr(settings, section).model_copy(update=keys)})


def unit_of(settings: StockSettings, sources: Sources) -> str:
    """Return the stock's unit of length: the config's, or that of a file with its life history."""
    stated = (sources[use.source].unit for use in settings.sources if sources[use.source].constants)
    if unit := next(filter(None, (settings.unit, *stated)), None):
        return unit
    raise InputError.of("unit_needed")


def check_scale(observed: Observations, linf: float, notes: Notes) -> None:
    """Refuse lengths so far below Linf that the units must differ, and note any fish over Linf."""
    lengths = observed.lengths
    if lengths is None:
        longest = observed.series["mean_length"].max()
        if longest < 0.1 * linf:
            raise InputError.of("means_far_below_linf", longest=longest, linf=linf)
        return
    median, longest = lengths["length"].quantile([0.5, 0.99])
    if longest < 0.2 * linf:
        unit = f" {observed.unit}" if observed.unit else ""
        raise InputError.of("lengths_far_below_linf", median=median, unit=unit, linf=linf)
    beyond = lengths[lengths["length"] > linf]
    # If the median is far beyond Linf then so is the mean. A later check refuses such a mean, with
    # a more useful message than the note below.
    if beyond.empty or median > 1.3 * linf:
        return
    share = beyond["abundance"].sum() / lengths["abundance"].sum()
    how_many = f"{share:.1%} of the fish"
    if beyond["count"].notna().all():
        how_many = f"{beyond['count'].sum():,.0f} fish ({share:.1%})"
    if share > MANY_BEYOND_LINF:
        notes.warn("many_beyond_linf", how_many=how_many)
    else:
        notes.note("some_beyond_linf", how_many=how_many)


def _refuse_wild_lengths(lengths: pd.DataFrame, linf: float) -> None:
    """Refuse lengths over twice Linf where they are enough to move a year's mean."""
    is_wild = lengths["length"] > 2 * linf
    # If many fish are beyond Linf, then Linf or the unit is wrong, which a later check reports.
    if not 0 < is_wild.mean() <= 0.5 or (lengths["length"][~is_wild] > linf).mean() > 0.2:
        return
    with_wild, without = (
        mean_lengths(rows, 0, sample_size="equal").set_index("year")["mean_length"]
        for rows in (lengths, lengths[~is_wild])
    )
    shift = with_wild - without
    years = shift.index[shift > WILD_EFFECT * linf]
    if len(years):
        raise InputError.of("over_twice_linf", wild=int(is_wild.sum()), years=years)


def lc_by_rule(observed: Observations, settings: StockSettings, linf: float | None = None) -> Lc:
    """Return the Lc that the config's rule gives for these lengths, without validating it."""
    options = settings.lc
    return choose_lc(
        observed.lengths,
        options.value or options.rule or observed.constants.get("lc") or "mode",
        bin_width=options.bin_width,
        recent_years=options.recent_years,
        size_limit=options.size_limit,
        linf=linf,
    )


def require_clear_dates(observed: Observations, settings: StockSettings) -> None:
    """Refuse means by part of a year if the order of day and month in the dates is unknown."""
    if settings.means.by != "year" and "dates" in observed.doubts:
        raise InputError(observed.doubts["dates"])


def _lc_of_lengths(
    observed: Observations, settings: StockSettings, linf: float | None, notes: Notes
) -> Lc:
    """Choose Lc from length data, check it, and adjust it if the lengths were rounded."""
    lengths = observed.lengths
    assert lengths is not None
    first, last = lengths["year"].agg(["min", "max"])
    if last - first > MAX_YEARS:
        raise InputError.of("too_many_years", first=first, last=last, max_years=MAX_YEARS)
    require_clear_dates(observed, settings)
    if linf:
        check_scale(observed, linf, notes)
        # The integrated model allows for a few fish of any length.
        if not settings.fits_every_index:
            _refuse_wild_lengths(lengths, linf)
    lc = lc_by_rule(observed, settings, linf)
    above = classes.above(lengths, lc.value, settings.lc.inclusive)
    if not (above["abundance"] > 0).any():
        raise InputError.of("none_reach_lc", value=lc.value, longest=lengths["length"].max())
    smallest = lengths["length"].quantile(0.01)
    if lc.rule == "fixed" and lc.value < 0.3 * smallest and smallest < (linf or np.inf):
        raise InputError.of("lc_far_below_lengths", value=lc.value, smallest=smallest)
    for note in lc.notes:
        notes.add(note)
    for warning in lc.warnings:
        notes.add(warning, is_warning=True)

    # Fish recorded as 30 to the nearest cm are really from 29.5 up. So if Lc is 30, the fish in the
    # mean start at 29.5, and Lc is moved there if the difference matters.
    step = classes.resolution(lengths)
    if step and above["length"].min() - lc.value <= step:
        nudge = -1e-7 if settings.lc.inclusive else 1e-7
        start = (np.ceil((lc.value + nudge) / step) - 0.5) * step
        excess = np.average(above["length"], weights=above["abundance"]) - lc.value
        if abs(start - lc.value) > ROUNDING_BIAS * excess > 0:
            notes.note("lc_moved_for_rounding", step=step, edge=lc.value, value=start)
            return replace(lc, value=round(float(start), 9))
    return lc


def _lc_of_means(observed: Observations, settings: StockSettings, linf: float | None) -> Lc:
    """Return the Lc of ready-made mean lengths, which the config or the data file must state."""
    options = settings.lc
    stored = observed.constants.get("lc")
    value = options.value or (None if options.rule else stored)
    if value is None:
        raise InputError.of("lc_needed")
    if stored and not np.isclose(stored, value):
        raise InputError.of("lc_unlike_stored", stored=stored, value=value)
    if options.size_limit and value < options.size_limit:
        raise InputError.of("lc_below_size_limit", value=value, size_limit=options.size_limit)
    if linf:
        check_scale(observed, linf, Notes())
    return Lc(value, "fixed", np.nan)


def choose_sample_size(observed: Observations, settings: StockSettings, notes: Notes) -> SampleSize:
    """Return what weights each year's mean: "fish" (the default if counted), "trips" or "equal"."""
    wanted = settings.means.sample_size
    if observed.lengths is not None:
        if not wanted and observed.lengths["count"].isna().any():
            notes.note("frequencies_not_counts")
            return "equal"
    elif settings.means.by != "year" or wanted == "trips":
        raise InputError.of("means_finished")
    elif "n" not in observed.series and wanted != "equal":
        notes.warn("no_sample_sizes")
        return "equal"
    return wanted or "fish"


def sample_of(observed: Observations, settings: StockSettings, notes: Notes) -> Sample:
    """Choose Lc and the sample size, and check the lengths against Linf if that is known."""
    values = known_values(settings, observed)
    linf = values["linf"].value if "linf" in values else None
    if observed.lengths is None:
        lc = _lc_of_means(observed, settings, linf)
    else:
        lc = _lc_of_lengths(observed, settings, linf, notes)
    return Sample(observed, lc, choose_sample_size(observed, settings, notes))


def with_short_fish(
    observed: Observations, settings: StockSettings, sources: Sources
) -> Observations | None:
    """Gather the data again without the lower limit of `screening.length_range`.

    Return None if there is no lower limit, if the range dropped no fish, or if gathering fails.
    """
    shortest, longest = settings.screening.length_range or (0, 0)
    if not (shortest and any(rows["reason"].eq(OUT_OF_RANGE).any() for rows in observed.rejected)):
        return None
    settings = with_keys(settings, "screening", length_range=(0, longest))
    try:
        uncut = gather(settings, sources, observed.unit, Notes(), observed.withheld)
    except InputError:
        return None
    return replace(uncut, derived=observed.derived)


def means_of_series(series: pd.DataFrame, sample_size: SampleSize) -> pd.DataFrame:
    """Return the `year`, `mean_length` and sample size `n` from a table of ready-made means."""
    rows = series.dropna(subset="mean_length")
    if "n" in rows:
        rows = rows[rows["n"] != 0]
    if sample_size == "equal":
        rows = rows.assign(n=1.0)
    if rows["n"].isna().any():
        raise InputError.of("sample_size_missing", unsized=rows.index[rows["n"].isna()])
    return rows.reset_index()[["year", "mean_length", "n"]]


def means_of_lengths(
    lengths: pd.DataFrame, lc: float, sample_size: SampleSize, settings: StockSettings
) -> pd.DataFrame:
    return mean_lengths(
        lengths, lc, inclusive=settings.lc.inclusive, by=settings.means.by, sample_size=sample_size
    )


def take_means(sample: Sample, settings: StockSettings, notes: Notes) -> pd.DataFrame:
    """Return the `year`, `mean_length` and `n` of the fish from Lc up."""
    lengths = sample.observed.lengths
    if lengths is None:
        return means_of_series(sample.observed.series, sample.sample_size)
    above = classes.above(lengths, sample.lc.value, settings.lc.inclusive)
    empty_years = np.setdiff1d(lengths["year"], above["year"])
    if len(empty_years):
        notes.warn("none_above_lc", empty=empty_years)
    return means_of_lengths(lengths, sample.lc.value, sample.sample_size, settings)


def describe_sampling(sample: Sample, settings: StockSettings, notes: Notes) -> pd.DataFrame | None:
    """Return each year's fish, trips and modal length, or None if the data are only means."""
    lengths = sample.observed.lengths
    if lengths is None:
        return None
    sampling = sampling_by_year(lengths, sample.lc.value, settings.lc.inclusive)
    sampling["mode"] = sampling["year"].map(yearly_modes(lengths, sample.lc.bin_width))
    if years := list(sampling["year"][sampling["top_two_trip_share"] > DOMINANT_SHARE]):
        is_by_fish = sample.sample_size == "fish"
        code = "few_trips_overweighted" if is_by_fish else "few_trips"
        notes.note(code, is_warning=is_by_fish, share=DOMINANT_SHARE, years=years)
    return sampling
