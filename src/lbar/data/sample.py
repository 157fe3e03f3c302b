"""Stage select_lc: screen a stock's rows, withhold what is confidential, and choose Lc.

Stage compute_mean_lengths: the means from Lc up, and how well each year was sampled.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lbar.config.project import Confidentiality
from lbar.config.stock import StockSettings
from lbar.core import limits
from lbar.core.arrays import Floats
from lbar.core.messages import Notes
from lbar.data.confidentiality import (
    RuleInForce,
    all_confidential,
    applies_to,
    lengths_under_rule,
    withhold,
)
from lbar.data.observations import Observations, gather, given_values
from lbar.data.screening import OUT_OF_RANGE
from lbar.errors import InputError
from lbar.ingest.dataset import Dataset
from lbar.lengths import choose_lc, classes, mean_lengths
from lbar.lengths.lc import Lc, yearly_modes
from lbar.lengths.means import SampleSize, sampling_by_year

# The bias in Z from rounded lengths that is worth mending.
ROUNDING_BIAS = 0.05
# The shift in a mean length, as a share of Linf, that mistyped lengths may cause.
WILD_EFFECT = 0.005


@dataclass(frozen=True, eq=False)
class Sample:
    """A stock's screened data. `notes`, here and in later stages, holds all said so far.

    `observed` holds nothing of the years in `withheld`, so no later stage has anything to hide.
    """

    observed: Observations
    lc: Lc
    sample_size: SampleSize
    notes: Notes
    withheld: Floats = field(default_factory=lambda: np.empty(0))


def check_scale(observed: Observations, linf: float, notes: Notes) -> None:
    lengths, unit = observed.lengths, observed.unit
    if lengths is None:
        if (longest := observed.series["mean_length"].max()) < 0.1 * linf:
            raise InputError.of("means_far_below_linf", longest=longest, linf=linf)
        return
    median, longest = lengths["length"].quantile([0.5, 0.99])
    if longest < 0.2 * linf:
        raise InputError.of(
            "lengths_far_below_linf", median=median, unit=f" {unit}" if unit else "", linf=linf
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
        is_many = share > 0.05
        notes.note(
            "many_beyond_linf" if is_many else "some_beyond_linf",
            is_warning=is_many,
            how_many=how_many,
        )


def _refuse_wild_lengths(lengths: pd.DataFrame, linf: float) -> None:
    """Refuse lengths over twice Linf where they are enough to move a year's mean."""
    is_wild = lengths["length"] > 2 * linf
    # Where many fish are beyond Linf, the fault is in Linf or the unit, and that is said later.
    if (
        not is_wild.any()
        or (lengths["length"][~is_wild] > linf).mean() > 0.2
        or is_wild.mean() > 0.5
    ):
        return
    rows = lengths.assign(total=lengths["length"] * lengths["abundance"])
    sums = [part.groupby("year")[["total", "abundance"]].sum() for part in (rows, rows[~is_wild])]
    with_them, without = (table["total"] / table["abundance"] for table in sums)
    is_moved = with_them - without > WILD_EFFECT * linf
    if is_moved.any():
        raise InputError.of(
            "over_twice_linf", wild=int(is_wild.sum()), years=is_moved.index[is_moved]
        )


def _allowing_for_rounding(lengths: pd.DataFrame, lc: Lc, inclusive: bool, notes: Notes) -> Lc:
    """Lengths rounded to a step really start half a step from an Lc that lies on that step."""
    step, above = classes.resolution(lengths), classes.above(lengths, lc.value, inclusive)
    if not step or above["length"].min() - lc.value > step:
        return lc
    start = (np.ceil((lc.value + (-1e-7 if inclusive else 1e-7)) / step) - 0.5) * step
    excess = np.average(above["length"], weights=above["abundance"]) - lc.value
    if not abs(start - lc.value) > ROUNDING_BIAS * excess > 0:
        return lc
    notes.note("lc_moved_for_rounding", step=step, edge=lc.value, value=start)
    return replace(lc, value=round(float(start), 9))


def _by_its_rule(observed: Observations, settings: StockSettings, linf: float | None = None) -> Lc:
    asked = settings.lc
    return choose_lc(
        observed.lengths,
        asked.value or asked.rule or observed.constants.get("lc") or "mode",
        bin_width=asked.bin_width,
        recent_years=asked.recent_years,
        size_limit=asked.size_limit,
        linf=linf,
    )


def _lc_of_lengths(
    observed: Observations,
    lengths: pd.DataFrame,
    settings: StockSettings,
    linf: float | None,
    notes: Notes,
) -> Lc:
    asked = settings.lc
    if np.ptp(years := lengths["year"].to_numpy()) > limits.MAX_YEARS:
        raise InputError.of(
            "too_many_years", first=years.min(), last=years.max(), max_years=limits.MAX_YEARS
        )
    if settings.means.by != "year" and "dates" in observed.doubts:
        raise InputError(observed.doubts["dates"])
    if linf:
        check_scale(observed, linf, notes)
    # The integrated model allows for a few fish of any length.
    if linf and not settings.fits_every_index:
        _refuse_wild_lengths(lengths, linf)
    lc = _by_its_rule(observed, settings, linf)
    if not (classes.above(lengths, lc.value, asked.inclusive)["abundance"] > 0).any():
        raise InputError.of("none_reach_lc", value=lc.value, longest=lengths["length"].max())
    smallest = lengths["length"].quantile(0.01)
    if lc.rule == "fixed" and lc.value < 0.3 * smallest and smallest < (linf or np.inf):
        raise InputError.of("lc_far_below_lengths", value=lc.value, smallest=smallest)
    for note in lc.notes:
        notes.add(note)
    for warning in lc.warnings:
        notes.add(warning, is_warning=True)
    return _allowing_for_rounding(lengths, lc, asked.inclusive, notes)


def _lc_of_means(observed: Observations, settings: StockSettings, linf: float | None) -> Lc:
    asked, stored = settings.lc, observed.constants.get("lc")
    value = asked.value or (stored if asked.rule is None else None)
    if value is None:
        raise InputError.of("lc_needed")
    if stored and not np.isclose(stored, value):
        raise InputError.of("lc_unlike_stored", stored=stored, value=value)
    if asked.size_limit and value < asked.size_limit:
        raise InputError.of("lc_below_size_limit", value=value, size_limit=asked.size_limit)
    if linf:
        check_scale(observed, linf, Notes())
    return Lc(value, "fixed", np.nan)


def choose_sample_size(observed: Observations, settings: StockSettings, notes: Notes) -> SampleSize:
    asked = settings.means.sample_size
    if observed.lengths is not None:
        if asked or observed.lengths["count"].notna().all():
            return asked or "fish"
        notes.note("frequencies_not_counts")
        return "equal"
    if settings.means.by != "year" or asked == "trips":
        raise InputError.of("means_finished")
    if "n" not in observed.series and asked != "equal":
        notes.warn("no_sample_sizes")
    return asked or "fish" if "n" in observed.series else "equal"


def sample_of(observed: Observations, settings: StockSettings, notes: Notes) -> Sample:
    linf = given.value if (given := given_values(settings, observed).get("linf")) else None
    if observed.lengths is None:
        lc = _lc_of_means(observed, settings, linf)
    else:
        lc = _lc_of_lengths(observed, observed.lengths, settings, linf, notes)
    return Sample(observed, lc, choose_sample_size(observed, settings, notes), notes)


def unit_of(settings: StockSettings, sources: Mapping[str, Dataset]) -> str:
    stated = (sources[use.source].unit for use in settings.sources if sources[use.source].constants)
    if unit := next(filter(None, (settings.unit, *stated)), None):
        return unit
    raise InputError.of("unit_needed")


def _with_short_fish(
    observed: Observations,
    sources: Mapping[str, Dataset],
    settings: StockSettings,
    withheld: Floats | None,
) -> Observations | None:
    """Gather the data again with no lower limit on length, if the limits dropped any fish."""
    shortest, longest = settings.screening.length_range or (0, 0)
    if not shortest or not any(rows["reason"].eq(OUT_OF_RANGE).any() for rows in observed.rejected):
        return None
    screening = settings.screening.model_copy(update={"length_range": (0, longest)})
    uncut = settings.model_copy(update={"screening": screening})
    try:
        return gather(uncut, sources, observed.unit, Notes(), withheld)
    except InputError:
        return None


def select_lc(
    sources: Mapping[str, Dataset], settings: StockSettings, rule: Confidentiality
) -> Sample:
    notes, withheld = Notes(), None
    observed = gather(settings, sources, unit_of(settings, sources), notes)
    if applies_to(rule, settings, sources):
        notes = Notes()
        observed, withheld = withhold(
            observed, sources, settings, rule, lambda rest: _by_its_rule(rest, settings), notes
        )
    observed.with_short_fish = _with_short_fish(observed, sources, settings, withheld)
    sample = sample_of(observed, settings, notes)
    return sample if withheld is None else replace(sample, withheld=withheld)


def sample_at_other_lc(
    base: Sample, settings: StockSettings, rule: Confidentiality, sources: Mapping[str, Dataset]
) -> Sample:
    """More years may be withheld. Those of `base` stay out unseen, whether or not they need to."""
    observed, withheld = base.observed, base.withheld
    while rule.withholds and observed.all_lengths is not None:
        lengths = lengths_under_rule(observed, settings, sources, rule)
        lc = _by_its_rule(observed, settings).value
        short = RuleInForce(rule, lengths, settings, Notes()).short_years(lengths, lc)
        if not len(short):
            break
        if observed.lengths is not None and observed.lengths["year"].isin(short).all():
            raise all_confidential(settings, rule)
        withheld = np.union1d(withheld, short)
        observed = gather(settings, sources, observed.unit, Notes(), withheld)
        observed.derived = base.observed.derived
    return replace(sample_of(observed, settings, Notes()), withheld=withheld)


DOMINANT_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class MeanLengths:
    """`table` has `year`, `mean_length` and `n`. `sampling` is None for a series of means."""

    sample: Sample
    table: pd.DataFrame
    sampling: pd.DataFrame | None
    notes: Notes

    @property
    def withheld(self) -> Floats:
        """The years that were left out as confidential."""
        return self.sample.withheld


def series_means(observed: Observations, sample_size: SampleSize) -> pd.DataFrame:
    rows = observed.series.dropna(subset="mean_length")
    rows = rows[rows["n"] != 0] if "n" in rows else rows
    table = rows.assign(n=1.0) if sample_size == "equal" else rows
    if len(unsized := table.index[table["n"].isna()]):
        raise InputError.of("sample_size_missing", unsized=unsized)
    return table.reset_index()[["year", "mean_length", "n"]]


def take_means(sample: Sample, settings: StockSettings, notes: Notes) -> pd.DataFrame:
    lengths, lc, inclusive = sample.observed.lengths, sample.lc.value, settings.lc.inclusive
    if lengths is None:
        return series_means(sample.observed, sample.sample_size)
    table = mean_lengths(
        lengths, lc, inclusive=inclusive, by=settings.means.by, sample_size=sample.sample_size
    )
    if len(empty := np.setdiff1d(lengths["year"], classes.above(lengths, lc, inclusive)["year"])):
        notes.warn("none_above_lc", empty=empty)
    return table


def compute_mean_lengths(sample: Sample, settings: StockSettings) -> MeanLengths:
    notes, lengths = Notes(sample.notes), sample.observed.lengths
    table = take_means(sample, settings, notes)
    if lengths is None:
        return MeanLengths(sample, table, None, notes)
    sampling = sampling_by_year(lengths, sample.lc.value, settings.lc.inclusive)
    sampling["mode"] = sampling["year"].map(yearly_modes(lengths, sample.lc.bin_width))
    dominated = sampling["year"][sampling["top_two_trip_share"] > DOMINANT_SHARE]
    if len(dominated):
        is_by_fish = sample.sample_size == "fish"
        code = "few_trips_overweighted" if is_by_fish else "few_trips"
        notes.note(code, is_warning=is_by_fish, share=DOMINANT_SHARE, years=list(dominated))
    return MeanLengths(sample, table, sampling, notes)
