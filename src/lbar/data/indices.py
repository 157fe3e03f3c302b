"""Turn a stock's entries of abundance into indices with one value a year, and choose among them.

An entry is one value from a file; see `series_entries`. Entries that differ in source, column,
gear, area, label or kind (weight or numbers) belong to different indices, which are never joined. A
gear's key is its name in the standard form that `gear_key` gives.
"""

from collections.abc import Collection
from pathlib import PurePath

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from lbar.core.messages import Notes, say
from lbar.core.wording import year_ranges
from lbar.data import series_entries
from lbar.data.series_entries import gear_key
from lbar.errors import InputError, suggest
from lbar.ingest.dataset import BY, SPARE
from lbar.ingest.roles import candidates, filtering, mapping
from lbar.ingest.series.names import is_total, suggests_errors

# A file that gives more indices than this is refused, as it probably holds raw records.
MOST_INDICES = 40
# A label found in fewer years than this, such as "provisional", does not define a separate index.
FEWEST_YEARS = 3
# Other things being equal, the default index has the most values in this many last years.
RECENT_YEARS = 15
# One index is a rescaled copy of another if the SD of the log of their ratio is under COPY_SD, over
# at least COPY_YEARS shared years.
COPY_SD, COPY_YEARS = 0.03, 4


def _identifying_columns(rows: pd.DataFrame) -> list[str]:
    """Return the columns, other than `source`, that separate these entries into indices."""
    keys, times = ["source"], ["year", "period"]
    for key in (
        *series_entries.keys_of(rows),
        *series_entries.unknown_keys(rows),
        "column",
        "kind",
        "unit",
    ):
        groups = rows.groupby([*keys, key])
        if key == "period" or groups.ngroups == rows.groupby(keys).ngroups:
            continue
        separates_repeats = (
            rows.groupby([*keys, key, *times]).ngroups > rows.groupby(keys + times).ngroups
        )
        is_lasting = groups["year"].nunique().min() >= FEWEST_YEARS
        if not key.startswith((BY, SPARE)) or separates_repeats or is_lasting:
            keys.append(key)
    return keys[1:]


def _index_names(rows: pd.DataFrame) -> pd.Series:
    """Name each entry's index by its gear, and then by whatever else tells it from the others."""
    names = series_entries.gear_labels(rows)
    for key in _identifying_columns(rows):
        if key != "gear":
            names = (names + " " + rows[key]).str.strip()
    sources = rows["source"]
    if sources.nunique() > 1:
        files = rows["file"].groupby(sources).first().map(lambda file: PurePath(file).stem)
        suffixes = sources.map(files if files.is_unique else lambda number: f"source {number + 1}")
        is_unclear = (sources.groupby(names).transform("nunique") > 1) | (names == "")
        names = names.mask(is_unclear, (names + " " + suffixes).str.strip())
    return names.replace("", "unnamed") if names.nunique() > 1 else names


def _yearly_means(rows: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """Return one index's mean `value` and `cv` over the seasons of each `year`.

    A missing season is filled from a fit of year times season by iterative proportional scaling,
    which leaves the mean of a complete year as it is.
    """
    # If a year has an annual value as well as seasonal ones, only the annual value is used.
    is_annual = rows["period"].map(lambda period: not period or is_total(period))
    rows.loc[is_annual, "period"] = ""
    rows = rows[is_annual | ~rows["year"].isin(rows["year"][is_annual])]
    table = rows.groupby("year", as_index=False)[["value", "cv"]].mean()
    values = rows.pivot(index="year", columns="period", values="value")
    is_known, seasons = values.notna().to_numpy(), values.columns
    what = f"The index {name}".strip()
    if is_known.all():
        if len(seasons) > 1:
            notes.note("index_averaged", what=what)
    elif connected_components(is_known.T @ is_known)[0] > 1:
        # The seasons fall into sets that share no year, so their effects cannot be estimated. That
        # is accepted only with one value a year, as from a survey whose date has shifted.
        if len(rows) > len(table):
            raise InputError.of("index_seasons_unlinked", what=what, seasons=seasons[:6])
        notes.note("index_of_unlike_seasons", what=what, seasons=seasons[:6])
    else:
        observed, season_effects = values.fillna(0).to_numpy(), np.ones(len(seasons))
        for _ in range(200):
            year_effects = observed.sum(axis=1) / np.maximum(is_known @ season_effects, 1e-300)
            season_effects = observed.sum(axis=0) / np.maximum(year_effects @ is_known, 1e-300)
        short = year_ranges(values.index[~is_known.all(axis=1)])
        notes.warn("index_seasons_filled", what=what, short=short)
        table["value"] = year_effects * season_effects.mean()
    return table.assign(name=name, **rows.iloc[0][["gear", "unit", "kind"]])


def _refuse_files_of_errors(rows: pd.DataFrame) -> None:
    """Refuse an index file that probably holds the CVs or standard errors of another index.

    Such a file has a name that suggests errors, and the same headers and years as another file.
    """
    files = rows.groupby("file")
    shapes = [({*entries["column"]}, {*entries["year"]}) for _, entries in files]
    for (file, entries), shape in zip(files, shapes, strict=True):
        has_twin = shapes.count(shape) > 1
        if has_twin and suggests_errors(PurePath(file).stem) and not entries["cv"].count():
            raise InputError.of(
                "index_like_errors", file=file, fix=mapping("index_cv", min(shape[0]))
            )


def indices_of(rows: pd.DataFrame, errors: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return the indices, with one value for each year and name, in `series_entries.COLUMNS`.

    `errors` are the entries of CVs or standard errors that came in a separate file.
    """
    rows = series_entries.with_errors(rows.dropna(subset="value"), errors, notes)
    if rows.empty:
        return series_entries.empty()
    _refuse_files_of_errors(rows)
    rows["name"] = _index_names(rows)
    remedy = say("index_repeated", fix=filtering("COLUMN"), other_fix=mapping("index", None))
    series_entries.refuse_repeats(rows, ["year", "name", "period"], "index", remedy)
    groups = rows.groupby("name", sort=False)
    if len(groups) > MOST_INDICES:
        raise InputError.of("too_many_indices", file=rows["file"].iloc[0], remedy=remedy)
    series_entries.check_years(rows, "index")
    return series_entries.checked(
        pd.concat(_yearly_means(entries, name, notes) for name, entries in groups)
    )


def find_index(indices: pd.DataFrame, wanted: str) -> str:
    """Return the name of the one index that has this name, or else this gear."""
    for column in ("name", "gear"):
        names = indices["name"][indices[column].map(gear_key) == gear_key(wanted)].unique()
        if len(names) == 1:
            return names[0]
    raise InputError.of("use_index_unknown", wanted=wanted, near=suggest(wanted, indices["name"]))


def default_index(
    indices: pd.DataFrame, catch: pd.DataFrame, sampled_keys: Collection[str]
) -> tuple[str, bool]:
    """Return the name of the index to use, and whether its gear has length samples.

    The models assume that the index has the same selectivity as the lengths, so an index from a
    sampled gear is preferred. Ties go to the gear with the larger catch, then to an index named as
    a total or simply as an index, then to the most recent values, then to the longest series.
    """
    sizes = catch["value"].groupby(catch["gear"].map(gear_key)).sum().drop("", errors="ignore")
    ranks = {}
    for name, index in indices.groupby("name", sort=False):
        gear = gear_key(index["gear"].iloc[0])
        is_whole = is_total(name) or "index" in candidates([name])
        recent = sum(index["year"] > indices["year"].max() - RECENT_YEARS)
        ranks[name] = gear in sampled_keys, sizes.get(gear, 0), is_whole, recent, len(index)
    best = max(ranks, key=ranks.__getitem__)
    return best, ranks[best][0]


def without_copies(indices: pd.DataFrame, names: list[str], notes: Notes) -> list[str]:
    """Return `names` without any index that is only a rescaled copy of another.

    Of two such indices the one with more years is kept, or else the earlier in `names`. It takes
    the earlier of their two places in the list.
    """
    positive = indices[indices["value"] > 0]
    logs = np.log(positive.pivot(index="year", columns="name", values="value")).reindex(
        columns=names
    )
    originals: dict[str, str] = {}
    for name in sorted(names, key=lambda name: -logs[name].count()):
        for original in originals.values():
            gaps = logs[name] - logs[original]
            if gaps.count() >= max(COPY_YEARS, logs[name].count() / 2) and gaps.std() < COPY_SD:
                notes.note("index_copy", name=name, original=original)
                break
        else:
            original = name
        originals[name] = original
    return [*dict.fromkeys(originals[name] for name in names)]
