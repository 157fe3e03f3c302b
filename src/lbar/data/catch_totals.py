"""Make the parts of a catch add up to its whole, with nothing counted twice and no gap unseen.

A file may give a total beside the gears, seasons or areas that it sums. Only the excess of a total
over those parts is counted. A part that is missing from a year is taken as 0 where that is safe,
and otherwise the year's catch is marked as unknown or as possibly incomplete ("short").

`rows` are entries, each one value of catch from a file (see `series_entries`). Their column `part`
has a different meaning: it is "catch", "landings" or "discards". A key is a column that splits the
catch, such as gear or area. A whole year is one for which the file gives a total over all gears, so
that no gear can be missing.
"""

import itertools
from collections.abc import Collection

import numpy as np
import pandas as pd

from lbar.core.arrays import rounding_step
from lbar.core.messages import Notes
from lbar.core.wording import join_words
from lbar.data import MINOR_SHARE
from lbar.errors import InputError
from lbar.ingest.series.names import classes_in, is_total

# The gear name given to catch with no gear, such as the excess of a total over its parts.
UNASSIGNED = "unassigned"
# A total equals the sum of its parts if they differ by under this share, or only by rounding.
CLOSE = 0.005
# In looking for an unlabelled total, every subset of the other columns is tried only if there are
# at most MOST_SEARCHED columns in all, and at least FEWEST_YEARS years.
MOST_SEARCHED, FEWEST_YEARS = 12, 3
# If no part's share of a total varies by more than this over the years, the shares may be fixed
# allocations, which could add up to another gear's catch by coincidence.
FIXED_SHARE = 0.02
# Parts that exceed their total by this share in most years are refused, as they must overlap.
OVERLAP = 0.05
# Parts that exceed their total by this share in any one year are refused too.
MISCOUNT = 0.25
# If a large gear's rows stop up to this many years before the last, its data may only be late.
LATE_YEARS = 3


def _shares_of_parts(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the columns that add up to the column `name`, as shares of it, or an empty table."""
    shares = table.drop(columns=name).div(table[name], axis=0)[table[name] > 0].fillna(0)
    shares = shares[shares.any(axis=1)]
    years, count = shares.shape
    # With too few years or too many columns, some subset would add up by chance, so only the sum of
    # all the other columns is tried.
    is_searched = count < MOST_SEARCHED and years >= FEWEST_YEARS
    subsets = np.array(
        [*itertools.product((True, False) if is_searched else (True,), repeat=count)]
    )
    sums = subsets[(abs(shares.to_numpy() @ subsets.T - 1) <= 2 * CLOSE).all(axis=0)]
    # A column that equals a single other column is not a total: two gears may have equal catches.
    return shares.loc[:, sums[0]] if len(sums) and 1 not in sums.sum(axis=1) else shares[[]]


def _without_unlabelled_totals(rows: pd.DataFrame, key: str, notes: Notes) -> pd.DataFrame:
    """Drop a gear, season or area that is always the sum of others, whatever it is called."""
    plain = rows[~rows["is_total"]]
    if not 3 <= plain[key].nunique() <= 60:
        return rows
    table = plain.pivot_table("value", ["year", "part"], key, "sum")
    for name in table.sum().sort_values(ascending=False).index:
        shares = _shares_of_parts(table, name)
        if shares.empty:
            continue
        parts, gear = [*shares], name or "no named gear"
        is_of_all = len(parts) == len(table.columns) - 1
        is_called_so = "total" in name.casefold() or "total" in classes_in(name)
        if (
            np.ptp(shares, axis=0).max() > FIXED_SHARE
            or is_called_so
            or (is_of_all and len(parts) > 2)
        ):
            notes.note("unlabelled_total", gear=gear, parts=parts)
            covered = table.index[table[parts].any(axis=1)]
            rows = rows[(rows[key] != name) | ~rows.set_index(["year", "part"]).index.isin(covered)]
            del table[name]
        elif is_of_all and not rows["is_total"].any():
            raise InputError.of("possible_total", file=rows["file"].iloc[0], gear=gear, parts=parts)
    return rows


def _refuse_subtotals(rows: pd.DataFrame, key: str) -> None:
    """Refuse a part named "of which", or named "total" and large enough to be a sum of others."""
    sizes = rows.groupby(key, sort=False)["value"].sum()
    is_named_so = sizes.index.str.contains("total|of which", case=False)
    plain = sizes[~is_named_so]
    odd = [
        name
        for name, size in sizes[is_named_so].items()
        if "of which" in name.casefold() or plain[plain <= size].sum() > OVERLAP * sizes.sum()
    ]
    if odd and len(plain):
        raise InputError.of("possible_subtotal", file=rows["file"].iloc[0], odd=odd)


def _remainders(
    totals: pd.DataFrame, parts: pd.DataFrame, keys: list[str], notes: Notes
) -> pd.DataFrame:
    """Return the totals that have no parts, and each other total's excess over its parts.

    A total's parts are the rows of `parts` that match it in the columns `keys`. A total with no
    excess is dropped. Parts that are far above their total are refused.
    """
    added = totals[keys].join(parts.groupby(keys)["value"].agg(["sum", "count"]), keys).fillna(0)
    values, file = totals["value"], totals["file"].iloc[0]
    step = min(rounding_step(pd.concat([values, parts["value"]]).dropna().to_numpy()), 1)
    slack = np.maximum(CLOSE * values, step * (added["count"] + 1) / 2)
    has_parts = added["count"] > 0
    rest = values - added["sum"]
    rest = rest.mask(has_parts & (abs(rest) <= slack), 0)
    shares = (rest / values)[has_parts]
    if shares.median() < -OVERLAP or shares.min() < -MISCOUNT:
        raise InputError.of("parts_above_total", file=file, line=totals["line"][shares.idxmin()])
    if years := sorted({*totals["year"][has_parts & (abs(rest) > 0)]}):
        notes.warn("total_unlike_parts", file=file, years=years)
    if has_parts.any():
        notes.note("total_not_added", file=file)
    return totals.assign(value=rest)[~has_parts | (rest > 0)]


def without_totals(
    rows: pd.DataFrame, keys: list[str], notes: Notes
) -> tuple[pd.DataFrame, set[float]]:
    """Return the entries, each total cut to its excess over its parts, and the whole years."""
    is_summed = rows[keys].apply(lambda cells: cells.isin([*filter(is_total, cells.unique())]))
    rows = rows.assign(is_total=is_summed.any(axis=1))
    for key in keys:
        rows = _without_unlabelled_totals(rows, key, notes)
        if not rows["is_total"].any():
            _refuse_subtotals(rows, key)
    kept, totals = rows[~rows["is_total"]], rows[rows["is_total"]].dropna(subset="value")
    # On a total's row, a blank key also means "summed over this key".
    is_summed = is_summed.loc[totals.index] | (totals[keys] == "")
    groups = totals.groupby([is_summed[key] for key in keys])
    # Each earlier group of totals, as the keys that it sums over and what it has beyond its parts.
    remainders: list[tuple[set[str], pd.DataFrame]] = []
    # Totals over few keys come first, since they are parts of the totals over more.
    for pattern, group in sorted(groups, key=lambda pair: sum(pair[0])):
        summed = {*itertools.compress(keys, pattern)}
        rest = _remainders(group, kept, ["year", "part", *{*keys} - summed], notes)
        for earlier_keys, earlier in remainders:
            clashes = rest.merge(earlier[["year", "part"]])
            if len(clashes) and not earlier_keys <= summed:
                raise InputError.of("two_splits", **clashes.iloc[0][["file", "year"]])
        remainders.append((summed, rest))
        kept = pd.concat([kept, rest.assign(**dict.fromkeys(summed, ""))])
    return kept, {*totals["year"][is_summed["gear"]]}


def years_missing_parts(rows: pd.DataFrame, notes: Notes) -> list[float]:
    """Return the years that lack a season or area that usually has much of the catch.

    The key `split` is whatever else a column's header says, such as a quarter.
    """
    short_years: list[float] = []
    for key in ("period", "split", "area"):
        if rows[key].nunique() < 2:
            continue
        table = rows[rows[key] != ""].groupby(["year", key])["value"].sum(min_count=1).unstack()
        is_absent = table.isna()
        shares = table.div(table.sum(axis=1), axis=0).replace(0, np.nan)
        usual = shares.median().where(is_absent.mean() < 0.5).fillna(0)
        if years := [*table.index[is_absent @ usual > MINOR_SHARE]]:
            which = join_words(usual.index[is_absent.loc[years].any() & (usual > 0)][:6])
            notes.note("catch_part_missing", short=years, key=key, which=which)
            short_years += years
    return short_years


def with_every_gear(
    table: pd.DataFrame, whole_years: Collection[float], notes: Notes
) -> tuple[pd.DataFrame, list[float]]:
    """Return every gear's catch in every year, and the years after a large gear's rows stop.

    A gear's catch is taken as 0 before its first row, after its last row, and in `whole_years`. Any
    other gap is 0 if interpolation suggests that under MINOR_SHARE of the year's catch is missing,
    and is otherwise NaN. Years after a large gear's rows stop are listed only if the rows stop
    within LATE_YEARS of the end.
    """
    table = table.replace({"gear": ""}, UNASSIGNED)
    catch = table.pivot(index="year", columns="gear", values="value").dropna(how="all")
    years, spans = catch.index, table.groupby("gear")["year"].agg(["min", "max"])
    is_outside = np.transpose(
        [(years < first) | (years > last) for first, last in spans.to_numpy()]
    )
    likely = catch.mask(is_outside, 0).interpolate("index", limit_direction="both").fillna(0)
    shares = likely.div(likely.sum(axis=1), axis=0).fillna(0)
    is_whole = years.isin(whole_years) | catch.filter([UNASSIGNED]).notna().any(axis=1).to_numpy()
    is_gap = catch.isna() & ~(is_outside | is_whole[:, None] | (catch.columns == UNASSIGNED))
    is_minor = shares.where(is_gap).sum(axis=1) < MINOR_SHARE
    for gear, is_blank in is_gap.items():
        if gaps := [*years[is_blank & is_minor]]:
            notes.note("small_gear_missing", gear=gear, years=gaps)
        if gaps := [*years[is_blank & ~is_minor]]:
            notes.warn("large_gear_missing", gear=gear, years=gaps)
    catch = catch.fillna(0).mask(is_gap[~is_minor].reindex(years, fill_value=False))
    short_years: list[float] = []
    for gear, first, last in spans.drop(UNASSIGNED, errors="ignore").itertuples():
        is_large = shares[gear] > MINOR_SHARE
        if 0 < years[-1] - last <= LATE_YEARS and not is_whole[-1] and is_large.get(last):
            notes.note("large_gear_stops", gear=gear, last=last, years=years[years > last])
            short_years.extend(years[years > last])
        if first > years[0] and not is_whole[0] and is_large.get(first):
            notes.note("gear_starts_late", gear=gear, first=first)
    values = catch[table["gear"].unique()].melt(ignore_index=False).reset_index()
    return values.merge(table.drop(columns="value"), "left"), short_years
