"""Work out how many fish each row stands for.

A row's `abundance` is its weight in a mean, and its `count` is the fish that were measured, which
give the sample size. The two are equal in a table of counts. Raised numbers and proportions give
only the abundance, unless the table also has sample sizes. A row's `expansion` is a raising factor
that screening may apply to its abundance.
"""

import re

import numpy as np
import pandas as pd

from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.dataset import group_numbers
from lbar.ingest.layouts import tallies
from lbar.ingest.layouts.rows import Rows

# Nobody measures more fish of one stock in a year, so larger totals have been raised.
MOST_FISH_MEASURED = 500_000
# Sample sizes that change more often than once in this many rows are given class by class.
FEWEST_ROWS_A_SAMPLE = 2.5
BY_YEAR = ("year", *roles.CATEGORIES)
_BY_SAMPLE = (*BY_YEAR, "month", "time", "trip", "sample")
# InterCatch's numbers may be in thousands or millions.
_MULTIPLIERS = {"k": 1e3, "m": 1e6}


def _are_percentages(totals: Floats) -> Bools:
    return np.isclose(totals, 100, atol=1.5)


def are_shares(totals: Floats) -> Bools:
    """Return which totals are 1 or 100, to within the rounding of their parts."""
    return np.isclose(totals, 1, atol=0.03) | _are_percentages(totals)


def kind_of_values(values: Floats, totals: Floats, name: str = "") -> str:
    """Return "counts", "raised" or "proportions", by a column's name and its samples' totals."""
    is_whole = not (np.abs(values - values.round()) > 1e-6).any()
    if re.match("(?i)prop|percent", name) or (
        not is_whole and are_shares(totals[totals > 0]).all()
    ):
        return "proportions"
    is_raised = "raised" in name.casefold() or totals.max() > MOST_FISH_MEASURED
    return "counts" if is_whole and not is_raised else "raised"


def settle_counts(
    table: pd.DataFrame,
    stated_kind: str | None,
    sizes: Floats | None = None,
    samples: Ints | None = None,
    name: str = "",
) -> str:
    """Add `count` from `abundance`, or from the samples' sizes, and return the kind of values.

    `samples` numbers each row's sample, and `sizes` has the fish measured in it. By default a
    sample is a year of one species, gear, area and so on. `name` is that of the values' column.
    """
    abundance = table["abundance"].to_numpy()
    if samples is None:
        samples = group_numbers(table, BY_YEAR)
    totals = np.bincount(samples, abundance).astype(float)[samples]
    kind = stated_kind or kind_of_values(abundance, totals, name)
    if sizes is None:
        table["count"] = abundance if kind == "counts" else np.nan
        return kind
    table["count"] = counts = sizes * abundance / np.where(totals > 0, totals, 1)
    has_fractions = np.bincount(samples, abundance % 1)[samples] > 0
    all_are_percentages = samples.any() and _are_percentages(totals[totals > 0]).all()
    is_share = are_shares(totals) & (has_fractions | all_are_percentages) & (not stated_kind)
    # Shares have no scale of their own, so in a year with any, each sample weighs as its size.
    weighs_as_size = table["year"].isin(table["year"][is_share]) | (kind == "proportions")
    table["abundance"] = np.where(weighs_as_size & (counts > 0), counts, abundance)
    return kind


def _is_sample_size(table: pd.DataFrame, counts: Floats) -> bool:
    """Return whether nearly every row gives the number of rows in its year or sample."""
    groupings = (group_numbers(table, keys) for keys in (["year"], BY_YEAR, _BY_SAMPLE))
    return bool(np.nanmedian(counts) > 3) and any(
        (np.bincount(groups)[groups] == counts).mean() > 0.9 for groups in groupings
    )


def add_abundance(rows: Rows) -> None:
    """Add the column of counts as it is written, once it is clear that it counts fish."""
    if "count" not in rows:
        rows.table["abundance"] = rows.table["count"] = 1.0
        return
    rows.table["abundance"] = counts = rows.numbers("count")
    name = rows.header.name("count")
    if rows.header.format:
        return
    if re.search(roles.MASS, name.casefold()) and not rows.reading.values:
        raise InputError.of("counts_are_weights", name=name)
    if "count" in rows.reading.columns or len(counts) <= 10 or np.isnan(counts).all():
        return
    is_serial = tallies.is_serial(counts)
    if is_serial or _is_sample_size(rows.table, counts):
        raise InputError.of(
            "counts_doubtful",
            name=name,
            what="a serial number" if is_serial else "the sample size",
            fix=roles.mapping("count", None),
            other_fix=roles.mapping("count", name),
        )


def _samples_of_sizes(table: pd.DataFrame, sizes: Floats) -> Ints:
    """Return the sample that each row's size is of. A size that is repeated is counted once."""
    years = group_numbers(table, BY_YEAR)
    if not tallies.varies_within(years, sizes):
        return years
    samples = group_numbers(table.assign(size=sizes), [*_BY_SAMPLE, "size"])
    is_by_class = len(table) < FEWEST_ROWS_A_SAMPLE * (samples.max() + 1)
    return np.arange(len(table)) if is_by_class else samples


def _add_haul_counts(rows: Rows) -> None:
    """Give a DATRAS haul its numbers per haul, and count only the fish that it measured."""
    table = rows.table
    if "minutes" in rows:
        hours = rows.numbers("minutes") / 60
        # Hauls of type C give numbers per hour, already raised.
        table["abundance"] *= np.where(rows.matches("data_type", "C") & (hours > 0), hours, 1)
    table["count"] = table["abundance"]
    if "measured" in rows:
        fractions = rows["fraction"].codes if "fraction" in rows else 0
        samples = group_numbers(table.assign(fraction=fractions), [*_BY_SAMPLE, "fraction"])
        share = rows.numbers("measured") / table["count"].groupby(samples).transform("sum")
        table["count"] *= share.where(share.between(0, 1, "neither"), 1)


def add_counts(rows: Rows, *, is_tally: bool) -> None:
    """Settle each row's `abundance` and `count`. A blank is one fish, or none in a tally."""
    table = rows.table
    name = rows.header.name("count")
    if rows.format.is_by_fish:
        table["count"] = table["abundance"] = table["abundance"].fillna(1)
        return
    if not is_tally:
        rows.warn("counts", table["abundance"].isna(), say("blank_counts", name=name))
    table["abundance"] = table["abundance"].fillna(0 if is_tally else 1)
    if "multiplier" in rows:
        table["abundance"] *= rows["multiplier"].each(
            lambda code: _MULTIPLIERS.get(code.lower(), 1)
        )
    sizes = samples = None
    if "n" in rows:
        sizes = rows.numbers("n")
        table["n_group"] = samples = _samples_of_sizes(table, sizes)
    kind = settle_counts(table, rows.reading.values or rows.format.values, sizes, samples, name)
    rows.source.values = rows.detected["values"] = kind
    if rows.format.values == kind == "counts":
        _add_haul_counts(rows)


def add_expansion(rows: Rows) -> None:
    """Add the raising factors, from their column or from the weights of a catch and its sample."""
    if "expansion" in rows:
        factors = rows.numbers("expansion")
    elif "whole_weight" in rows and "sample_weight" in rows:
        sampled = rows.numbers("sample_weight", signed=True)
        factors = rows.numbers("whole_weight", signed=True) / np.where(sampled > 0, sampled, np.nan)
    else:
        return
    # In a survey's format, a catch with no raising factor was measured whole.
    is_survey = rows.header.format and not rows.format.is_by_fish
    rows.table["expansion"] = np.where(factors > 0, factors, 1.0) if is_survey else factors
