"""Totals among the parts of a catch. Each counts only for what its parts do not cover.

What a gear, season or area that is missing from a year's catch is taken to mean.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from lbar.core.arrays import rounding_step
from lbar.core.messages import Notes
from lbar.core.wording import join_words
from lbar.data import MINOR_SHARE
from lbar.errors import InputError
from lbar.ingest.series.names import classes_in, is_total

UNASSIGNED = "unassigned"
# Sums agree to this share, or to the rounding of their parts.
CLOSE = 0.005
# The most gears among which every subset is tried, and the fewest years that show a sum.
MOST_SEARCHED, FEWEST_YEARS = 12, 3
# Parts this far above their total in most years overlap one another.
OVERLAP = 0.05
# Parts this far above their total in any year are too far off to choose between them.
MISCOUNT = 0.25


def _sums_of_others(table: pd.DataFrame, level: str) -> Iterator[tuple[list[str], bool]]:
    """The sets of other columns that add up to this one in every year, and if their shares vary."""
    table = table[(table[level] > 0) & (table.drop(columns=level).sum(axis=1) > 0)]
    whole, others = table[level].to_numpy(), table.drop(columns=level).fillna(0)
    if not len(whole):
        return
    size, values = len(others.columns), others.to_numpy()
    # In so few years, some subset would add up by chance.
    is_searched = size < MOST_SEARCHED and len(whole) >= FEWEST_YEARS
    subsets = itertools.product((1, 0), repeat=size) if is_searched else [(1,) * size]
    chosen = np.array(list(subsets))
    is_sum = (np.abs(values @ chosen.T / whole[:, None] - 1) <= 2 * CLOSE).all(axis=0)
    # Two gears that were given equal shares are no total.
    if not is_sum[chosen.sum(axis=1) == 1].any():
        for one in chosen[is_sum].astype(bool):
            yield list(others.columns[one]), np.ptp(values[:, one].T / whole, axis=1).max() > 0.02


def _without_unlabelled(
    rows: pd.DataFrame, is_labelled: pd.Series, key: str, notes: Notes
) -> pd.DataFrame:
    """Whatever it is called, a gear that is always the sum of others is their total."""
    plain = rows[~is_labelled[rows.index]]
    if not 3 <= plain[key].nunique() <= 60:
        return rows
    table = plain.pivot_table("value", ["year", "part"], key, "sum")
    for level in table.sum().sort_values(ascending=False).index:
        parts, shares_vary = next(_sums_of_others(table, level), ([], False))
        is_called_so = "total" in level.casefold() or "total" in classes_in(level)
        name = level or "no named gear"
        if parts and (shares_vary or is_called_so or len(parts) == len(table.columns) - 1 > 2):
            notes.note("unlabelled_total", gear=name, parts=parts)
            covered = table.index[table[parts].sum(axis=1) > 0]
            is_covered = pd.MultiIndex.from_frame(rows[["year", "part"]]).isin(covered)
            rows, table = rows[~(is_covered & (rows[key] == level))], table.drop(columns=level)
        elif parts and len(parts) == len(table.columns) - 1 and not is_labelled.any():
            raise InputError.of("possible_total", file=rows["file"].iloc[0], gear=name, parts=parts)
    return rows


def _refuse_subtotals(rows: pd.DataFrame, key: str) -> None:
    """Refuse a part that is named as a sum or a share of others, and is large enough to be one."""
    is_named_so = rows[key].str.contains("total|of which", case=False)
    if is_named_so.all() or not is_named_so.any():
        return
    sizes = rows.groupby(key)["value"].sum()
    others = sizes[rows[key][~is_named_so].unique()]
    odd = [
        name
        for name in rows[key][is_named_so].unique()
        if "of which" in name.casefold()
        or others[others <= sizes[name]].sum() > OVERLAP * sizes.sum()
    ]
    if odd:
        raise InputError.of("possible_subtotal", file=rows["file"].iloc[0], odd=odd)


def _remainders(totals: pd.DataFrame, parts: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """Each total less its parts, with 0 for what rounding explains."""
    added = parts.groupby(on)["value"].agg(["sum", "count"])
    added = totals[on].join(added, on=on).fillna(0)
    step = min(rounding_step(pd.concat([totals, parts])["value"].dropna().to_numpy()), 1)
    slack = np.maximum(CLOSE * totals["value"], step * (added["count"] + 1) / 2)
    rest = totals["value"] - added["sum"]
    is_alone = added["count"] == 0
    return totals.assign(value=rest.where(is_alone | (rest.abs() > slack), 0), is_alone=is_alone)


def _tell_of_remainders(totals: pd.DataFrame, rest: pd.DataFrame, notes: Notes) -> None:
    first, share = totals.iloc[0], (rest["value"] / totals["value"])[~rest["is_alone"]]
    if share.median() < -OVERLAP or share.min() < -MISCOUNT:
        raise InputError.of(
            "parts_above_total", file=first["file"], line=totals["line"][share.idxmin()]
        )
    for sign, text in (
        (1, "more than its parts. The rest is kept"),
        (-1, "less than its parts, which are used"),
    ):
        if len(years := np.unique(rest["year"][~rest["is_alone"] & (sign * rest["value"] > 0)])):
            notes.warn("total_unlike_parts", file=first["file"], years=years, text=text)
    if len(share):
        notes.note("total_not_added", file=first["file"])


def without_totals(rows: pd.DataFrame, keys: list[str], notes: Notes) -> pd.DataFrame:
    """`is_whole` marks the years in which a total vouches that no gear is missing."""
    flags = rows[keys].apply(lambda cells: cells.isin([*filter(is_total, cells.unique())]))
    is_any = flags.any(axis=1)
    # A total's row leaves blank what it is not split by.
    flags |= (rows[keys] == "").mul(is_any, axis=0)
    for key in keys:
        rows = _without_unlabelled(rows, is_any, key, notes)
        if not is_any.any():
            _refuse_subtotals(rows, key)
    kept, is_any, flags = rows[~is_any[rows.index]], is_any[rows.index], flags.loc[rows.index]
    totals, standing = rows[is_any].dropna(subset="value"), list[pd.DataFrame]()
    patterns = flags.loc[totals.index].apply(tuple, axis=1) if len(totals) else pd.Series()
    for pattern in sorted({*patterns}, key=lambda one: (sum(one), one)):
        own = totals[patterns.map(pattern.__eq__)]
        summed = [key for key, is_summed in zip(keys, pattern, strict=True) if is_summed]
        rest = _remainders(own, kept, ["year", "part", *(key for key in keys if key not in summed)])
        _tell_of_remainders(own, rest, notes)
        rest = rest[rest.pop("is_alone") | (rest["value"] > 0)]
        standing.append(rest.assign(summed=[frozenset(summed)] * len(rest)))
        kept = pd.concat([kept, rest.assign(**dict.fromkeys(summed, ""))])
    for (year, _), own in pd.concat(standing).groupby(["year", "part"]) if standing else ():
        if any(not (a <= b or b <= a) for a, b in itertools.combinations({*own["summed"]}, 2)):
            raise InputError.of("two_splits", file=own["file"].iloc[0], year=year)
    return kept.assign(is_whole=kept["year"].isin(totals["year"][flags["gear"][totals.index]]))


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
