"""What a gear, season or area that is missing from a year's catch is taken to mean."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import numpy as np
import pandas as pd

from lbar.assessment.inputs.series.totals import UNASSIGNED
from lbar.messages.notes import Notes
from lbar.models.integrated.data import MINOR_SHARE
from lbar.wording import join_words

# A large gear whose rows stop within so many years of the rest may only be late.
LATE_YEARS = 3


def years_missing_parts(rows: pd.DataFrame, key: str, notes: Notes) -> list[float]:
    """A year with no row for a season or area that usually has much of the catch may be short."""
    table = rows[rows[key] != ""].pivot_table("value", "year", key, "sum").replace(0, np.nan)
    is_listed = rows.dropna(subset="value").pivot_table("value", "year", key, "size").notna()
    is_absent = ~is_listed.reindex_like(table)
    usual = table.div(table.sum(axis=1), axis=0).median().where(is_absent.mean() < 0.5).fillna(0)
    if len(short := table.index[is_absent @ usual > MINOR_SHARE]):
        which = join_words(usual.index[is_absent.loc[short].any() & (usual > 0)][:6])
        notes.note("catch_part_missing", short=short, key=key, which=which)
    return list(short)


def _years_missing_gears(
    shares: pd.DataFrame, spans: pd.DataFrame, is_whole: pd.Series, notes: Notes
) -> list[float]:
    """Note the large gears that start late or stop early. Return the years after any such stop."""
    years, short = shares.index, []
    for gear, first, last in spans.drop(UNASSIGNED, errors="ignore").itertuples():
        is_late = 0 < years[-1] - last <= LATE_YEARS and not is_whole.iloc[-1]
        if is_late and shares[gear].get(last, 0) > MINOR_SHARE:
            notes.note("large_gear_stops", gear=gear, last=last, years=years[years > last])
            short += list(years[years > last])
        if first > years[0] and not is_whole.iloc[0] and shares[gear].get(first, 0) > MINOR_SHARE:
            notes.note("gear_starts_late", gear=gear, first=first)
    return short


def filled(table: pd.DataFrame, whole_years: Collection[float], notes: Notes) -> pd.DataFrame:
    """Every gear in every year: 0 where it can be taken so, and NaN where it is not known.

    A gear caught nothing before its first row or after its last, nor in a year whose total is
    given without it.
    """
    catch = table.pivot(index="year", columns="gear", values="value").dropna(how="all")
    spans = table.groupby("gear")["year"].agg(["min", "max"]).loc[catch.columns]
    years = catch.index.to_numpy()[:, None]
    is_outside = (years < spans["min"].to_numpy()) | (years > spans["max"].to_numpy())
    likely = catch.mask(is_outside, 0).interpolate("index", limit_direction="both").fillna(0)
    shares = likely.div(likely.sum(axis=1), axis=0).fillna(0)
    is_whole = catch.filter([UNASSIGNED]).notna().any(axis=1) | catch.index.isin(whole_years)
    is_idle = is_outside | is_whole.to_numpy()[:, None] | (catch.columns == UNASSIGNED)
    catch = catch.mask(catch.isna() & is_idle, 0)
    is_minor = (shares * catch.isna()).sum(axis=1) < MINOR_SHARE
    for (gear, own), is_zero in itertools.product(catch.items(), (True, False)):
        if len(blank := own.index[own.isna() & (is_minor == is_zero)]):
            code = "small_gear_missing" if is_zero else "large_gear_missing"
            notes.note(code, is_warning=not is_zero, gear=gear, years=blank)
    short = _years_missing_gears(shares, spans, is_whole, notes)
    catch = catch.mask(catch.isna().mul(is_minor, axis=0), 0)
    values = catch[table["gear"].unique()].melt(ignore_index=False).reset_index()
    values["may_be_short"] = values["year"].isin(short)
    return values.merge(table[["year", "gear", "cv", "discards"]], how="left")
