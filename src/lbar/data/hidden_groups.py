"""Ask about a column that lbar does not use, if it could change one stock's mean lengths.

A role is what a column means to lbar, such as "count", "expansion" (a raising factor),
"length_unit" or "species". An unused column may have such a role under a name that lbar does not
know. The file readers keep it as anonymous numbers, named with the prefix SPARE. They record the
roles that it could have (`Dataset.could_be`) and any that its name or values suggest
(`Dataset.seems`). The checks here are statistical, so each finding is put as a question. The user
answers by mapping the column to the role in the config, or by setting the role to null.

Throughout, `logs` are the logarithms of the lengths and `weights` are the rows' abundances. A group
is the rows that have one value of a column. A tally is a table whose rows are length classes with
counts, instead of single fish.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Filters
from lbar.core.arrays import Floats, Ints
from lbar.core.messages import NO_MESSAGE, Message, joined, say
from lbar.ingest import dataset, roles
from lbar.ingest.dataset import SPARE, Dataset
from lbar.ingest.layouts import tallies
from lbar.ingest.roles import mapping, squash

# A column with over MOST_GROUPS values is not tested for groups, and a group with under FEWEST_ROWS
# rows is not compared with the others.
MOST_GROUPS = 50
FEWEST_ROWS = 8
# With up to FEW_GROUPS groups, the groups differ if their highest and lowest mean log lengths are
# over SPECIES_SDS within-group standard deviations apart.
FEW_GROUPS = 6
SPECIES_SDS = 2.0
# Groups are taken for species from this ratio of their mean lengths, or of their lengths at age.
SPECIES_RATIO = 1.4
SPECIES_RATIO_AT_AGE = 1.2
# Groups are taken for units between these ratios, which span those of cm and inches to mm.
LEAST_UNIT_RATIO = 7
MOST_UNIT_RATIO = 35
# The search for a column of counts uses only this many rows, from the earliest years.
MOST_ROWS = 20_000
# A question suggests at most this many columns.
MOST_OFFERED = 8
# By role, the code of the message that asks about a column which seems to have that role.
_QUESTION_CODES = {
    "count": "unused_count",
    "measure": "unused_measure",
    "expansion": "unused_raising",
    "length_unit": "unused_category",
    "length_type": "unused_category",
    "species": "unused_category",
}


def _ask(code: str, role: str, name: str, **fields: Any) -> Message:
    """Return the message `code` about the column `name`, with the settings that could answer it.

    `fix` maps the column to `role`, `dismissal` sets the role to null, and `filter` keeps only the
    rows with chosen values of the column.
    """
    fix, dismissal = mapping(role, name), mapping(role, None)
    return say(
        code,
        name=name,
        role=role,
        answers=say("map_or_dismiss", fix=fix, other_fix=dismissal),
        filter=roles.filtering(name),
        fix=fix,
        dismissal=dismissal,
        **fields,
    )


def _weighted_sd(values: Floats, weights: Floats) -> float:
    return np.cov(values, aweights=weights, ddof=0).item() ** 0.5


def _skew(values: Floats, weights: Floats) -> float:
    centred = values - np.average(values, weights=weights)
    return np.average(centred**3, weights=weights) / max(_weighted_sd(values, weights), 1e-6) ** 3


def _is_cut_by_size(groups: Ints, logs: Floats, weights: Floats) -> bool:
    """Return whether the groups are slices of one distribution, as market grades are."""
    ends = pd.Series(logs).groupby(groups).agg(["min", "max"]).sort_values("min").to_numpy()
    if (ends[1:, 0] < ends[:-1, 1]).any():
        return False
    spread = _weighted_sd(logs, weights)
    step = np.median(np.diff(np.exp(np.unique(logs))))
    for below, above in zip(ends[:-1, 1], ends[1:, 0], strict=True):
        # Few fish lie near the boundary between two species, but many lie near a cut between
        # grades.
        reach = max(spread / 4, above - below)
        share_near = np.average(np.abs(logs - (below + above) / 2) < reach, weights=weights)
        is_adjacent = np.exp(above) - np.exp(below) < max(1.5 * step, 0.02 * np.exp(above))
        if is_adjacent and share_near * spread / reach > 0.2:
            return True
    return False


def _size_ratio(values: Floats, logs: Floats, weights: Floats) -> float:
    """Return the ratio of the longest group's geometric mean length to the shortest's.

    A group is the rows with one value of a column. The ratio is 1 if the groups overlap, or if the
    column merely follows from size.
    """
    groups, distinct = pd.factorize(values)
    large = np.flatnonzero(np.bincount(groups) >= FEWEST_ROWS)
    if len(distinct) > MOST_GROUPS or len(large) < 2:
        return 1.0
    totals = np.bincount(groups, weights).astype(float)
    means = np.bincount(groups, weights * logs) / totals
    within = _weighted_sd(logs - means[groups], weights)
    large_means = means[large]
    gap = np.ptp(large_means)
    between = _weighted_sd(means, totals)
    are_apart = gap > SPECIES_SDS * within if len(large) <= FEW_GROUPS else between > 1.2 * within
    if not are_apart:
        return 1.0
    # A column such as age, whose values rank the groups by length, does not indicate species.
    ranks = pd.Series(distinct[large]).rank(), pd.Series(large_means).rank()
    is_graded = len(large) >= 4 and abs(np.corrcoef(ranks)[0, 1]) > 0.95
    # Nor does a column such as maturity, which splits one distribution roughly by size. That leaves
    # the shortest group skewed to the left and the longest skewed to the right.
    is_short = groups == large[large_means.argmin()]
    is_long = groups == large[large_means.argmax()]
    tails = _skew(logs[is_long], weights[is_long]) - _skew(logs[is_short], weights[is_short])
    if is_graded or (tails > 0.8 and gap < 4 * within) or _is_cut_by_size(groups, logs, weights):
        return 1.0
    return np.exp(gap)


def _is_like_raising_factor(values: Floats, logs: Floats, weights: Floats) -> bool:
    """Return whether a column is 1 for many rows and more for others, and would move the mean."""
    if values.min() != 1 or (values == 1).mean() < 0.15:
        return False
    distinct = np.unique(values)
    # Codes run 1, 2, 3 with few gaps, and measurements seldom repeat.
    is_code = not (distinct % 1).any() and len(distinct) >= 0.75 * distinct[-1]
    if is_code or len(distinct) > len(values) / 4:
        return False
    centred = logs - np.average(logs, weights=weights)
    pulls = weights * (values / np.average(values, weights=weights) - 1) * centred / weights.sum()
    # The mean must move by over 1%, and by over 2.5 standard errors.
    return abs(pulls.sum()) > max(0.01, 2.5 * np.sqrt(pulls @ pulls))


def _seems_to_count(name: str, values: Floats) -> bool:
    """Return whether a column counts fish. One with a vague name, such as `no`, must often be 1."""
    is_named = re.fullmatch(roles.OTHER_NAMES["count"], squash(name))
    are_single_fish = not (values % 1).any() and (values == 1).mean() >= 0.4
    return (bool(is_named) or are_single_fish) and not tallies.is_serial(values)


def _column_questions(
    rows: pd.DataFrame, source: Dataset, filtered: set[str], species_ratio: float
) -> Iterator[Message]:
    """Yield a question for each unused column that varies and may have a role.

    A column is judged first by the role that it seems to have, and otherwise by how the lengths
    differ with its values. `filtered` has the squashed names (lower case, no punctuation) of the
    columns that the stock filters on.
    """
    all_logs = np.log(rows["length"].to_numpy())
    for name, could_be in source.could_be.items():
        values = rows[SPARE + name].to_numpy()
        is_filled = np.isfinite(values)
        values = values[is_filled]
        if not len(values) or not np.ptp(values):
            continue
        seems = source.seems.get(name, "")
        is_filtered = squash(name) in filtered
        is_explained = (
            (seems in ("species", "measure") and is_filtered)
            # A column with a value for every few fish holds no species.
            or (seems == "species" and len(np.unique(values)) > max(len(values) / 5, 3))
            or (seems == "count" and not _seems_to_count(name, values))
        )
        if seems in _QUESTION_CODES and not is_explained:
            yield _ask(_QUESTION_CODES[seems], seems, name, as_count=mapping("count", name))
        elif not is_filtered:
            column = values, all_logs[is_filled], rows["abundance"].to_numpy()[is_filled]
            ratio = _size_ratio(*column) if {"species", "length_unit"} & {*could_be} else 1
            if "length_unit" in could_be and LEAST_UNIT_RATIO < ratio < MOST_UNIT_RATIO:
                yield _ask("split_like_units", "length_unit", name, ratio=ratio)
            elif "species" in could_be and ratio > species_ratio:
                yield _ask("split_like_species", "species", name, ratio=ratio)
            elif "expansion" in could_be and _is_like_raising_factor(*column):
                yield _ask("like_raising_factor", "expansion", name)


def _columns_that_could_be(role: str, source: Dataset) -> list[str]:
    return [name for name, could_be in source.could_be.items() if role in could_be]


def _could_count(values: Floats, lengths: Floats, samples: Ints) -> bool:
    """Return whether a column of a tally varies within samples, and is no length and no id."""
    filled = values[np.isfinite(values)]
    if not len(filled) or not tallies.varies_within(samples, values):
        return False
    # It could be the other edge of the class, or the length in another unit.
    is_length = np.ptp(values) > 0 and np.corrcoef(values, lengths)[0, 1] > 0.99999
    is_id = tallies.is_serial(filled) or (len(filled) > 10 and (np.diff(filled) > 0).all())
    return not is_length and not is_id


def _hidden_counts(rows: pd.DataFrame, source: Dataset) -> list[str]:
    """Return the unused columns that could hold the counts, if one file's rows are classes."""
    names = [name for name in _columns_that_could_be("count", source) if rows[SPARE + name].count()]
    if not names:
        return []
    if len(rows) > MOST_ROWS:
        rows = rows.sort_values("year", kind="stable").head(MOST_ROWS)
    lengths = rows["length"].to_numpy()
    has_counts = np.ptp(rows["abundance"]) > 0
    known = "month", "time", "trip", "vessel", *roles.CATEGORIES, *dataset.DERIVED
    columns = [rows[name] for name in rows if name in known or name.startswith(SPARE)]
    years = dataset.group_numbers(rows, ["year", *roles.CATEGORIES] if has_counts else ["year"])
    is_likely = not has_counts and ("count" in map(source.seems.get, names) or rows["width"].all())
    samples = tallies.samples_of_tally(lengths, years, columns, is_likely=is_likely)
    values = {name: rows[SPARE + name].to_numpy() for name in names}
    if samples is None and not has_counts:
        # The rows do not look like a tally, but they may be a very finely split one. A column that
        # was ruled out as a raising factor, being about size or sampling, is ruled out here too.
        return [
            name
            for name in names
            if "expansion" in source.could_be[name]
            and tallies.thins_with_length(values[name], lengths)
        ]
    # If the mapped counts vary within samples, they are real and no others are needed. Counts that
    # are constant within each sample are only the sample's size, so the search goes on.
    if samples is None or tallies.varies_within(samples, rows["abundance"]):
        return []
    return [name for name in names if _could_count(values[name], lengths, samples)]


def _ask_for_counts(names: list[str], rows: pd.DataFrame) -> Message:
    """Return the question of which column counts the fish, suggesting `names` except weights."""
    masses = [
        name
        for name in names
        if re.search("weight|wgt|peso|poids|berat", squash(name))
        or re.search(roles.MASS, name.casefold())
    ]
    offered = [name for name in names if name not in masses]
    offered.sort(key=lambda name: not re.search(roles.HINTS["count"], squash(name)))
    parts = [say("counts_hidden")]
    parts += [_ask("could_count", "count", name) for name in offered[:MOST_OFFERED]]
    if len(offered) > 1:
        parts.append(say("add_counts"))
    # Rows with a known class width already hold midpoints, so only the other rows are looked at.
    labels = np.unique(rows["length"][rows["width"] == 0])
    step = min(np.diff(labels), default=0)
    if offered and step > 1 and np.allclose(labels / step % 1, 0.5):
        parts.append(say("labels_may_be_midpoints", label=labels[0]))
    if masses:
        parts.append(say("weight_is_no_count", name=masses[0]))
    return joined([*parts, say("one_fish_a_row", fix=mapping("count", None))])


def _repeated_cells(rows: pd.DataFrame, source: Dataset, filtered: set[str]) -> Message:
    """Ask about cells of a wide table that differ only in an unused column, before adding them.

    A wide table has a column for each length class or each time. Rows with the same number in
    `cell` agree in all recognised columns. Return NO_MESSAGE if there is nothing to ask.
    """
    names = _columns_that_could_be("sample", source)
    keys = ["cell", *(SPARE + name for name in names if squash(name) in filtered)]
    rows = rows[(rows["cell"] >= 0) & rows.duplicated(keys, keep=False)]
    cells = dataset.group_numbers(rows, keys)
    for name in sorted(names, key=lambda name: rows[SPARE + name].nunique()):
        if len(rows) and tallies.varies_within(cells, rows[SPARE + name]):
            line = rows["line"][rows.duplicated(keys)].iloc[0]
            return _ask("repeated_cells", "sample", name, line=line)
    return NO_MESSAGE


def _misapplied_units(rows: pd.DataFrame) -> Message:
    """Ask if lengths still differ greatly by unit after conversion, as if converted twice."""
    if "length_unit" not in rows or rows["length_unit"].nunique() < 2:
        return NO_MESSAGE
    lengths = rows.groupby("length_unit")["length"]
    medians = lengths.median()[lengths.size() >= FEWEST_ROWS]
    if medians.empty or medians.max() < LEAST_UNIT_RATIO * medians.min():
        return NO_MESSAGE
    fix = mapping("length_unit", None)
    return say("units_misapplied", longest=medians.idxmax(), shortest=medians.idxmin(), fix=fix)


def questions(
    rows: pd.DataFrame,
    source: Dataset,
    filtered: Collection[str],
    species_ratio: float = SPECIES_RATIO,
) -> list[Message]:
    """Return the questions that the user must answer before mean lengths are taken from `rows`.

    `filtered` names the columns that the stock's `where` filters use.
    """
    unsettled = dataset.remarks(rows, dataset.ASK)
    if unsettled or rows.empty:
        return unsettled
    unsettled.append(_misapplied_units(rows))
    if source.could_be:
        rows = rows[(rows["length"] > 0) & (rows["abundance"] > 0)]
        for _, file_rows in rows.groupby("file"):
            # Until the counts are known, the other columns cannot be judged.
            if names := _hidden_counts(file_rows, source):
                return [_ask_for_counts(names, file_rows)]
        filtered = {*map(squash, filtered)}
        unsettled += _column_questions(rows, source, filtered, species_ratio)
        if "cell" in rows and not any(unsettled):
            unsettled.append(_repeated_cells(rows, source, filtered))
    warnings = dataset.remarks(rows, dataset.WARN)
    if not any(unsettled) and any(warning.code == "rows_like_classes" for warning in warnings):
        # No column could hold the counts, so they may have been lost in an export.
        return [_ask_for_counts([], rows)]
    return [*filter(None, unsettled)]


def open_questions(rows: pd.DataFrame, source: Dataset, wanted: Filters) -> list[Message]:
    """Return the `questions` about aged fish, comparing their lengths within each age."""

    def ask_about(
        table: pd.DataFrame, *possible: str, ratio: float = SPECIES_RATIO
    ) -> list[Message]:
        could_be = {name: [*{*possible} & {*could}] for name, could in source.could_be.items()}
        seems = {name: role for name, role in source.seems.items() if role in possible}
        return questions(
            table, replace(source, could_be=could_be, seems=seems), wanted.where, ratio
        )

    rows = rows[rows["fault"] == ""]
    # `questions` looks for samples within each year, so age takes the place of the year here.
    rows = rows.assign(year=rows["written_age"].fillna(-1), width=rows.get("width", 0.0))
    by_age = rows["length"].groupby(rows["age"].fillna(-1) // 1)
    medians = by_age.transform("quantile", interpolation="lower")
    # Growth is removed in two ways. Subtracting each age's median keeps the steps between lengths,
    # which reveal a tally. Dividing by the median keeps ratios, which reveal another species.
    shifted = rows.assign(length=(rows["length"] - medians + medians.max()).round(9))
    scaled = rows.assign(length=rows["length"] / medians)
    return (
        ask_about(rows)
        or ask_about(shifted, "count")
        or ask_about(scaled, "species", "length_unit", "length_type")
        or ask_about(scaled.dropna(subset="age"), "species", ratio=SPECIES_RATIO_AT_AGE)[:1]
    )
