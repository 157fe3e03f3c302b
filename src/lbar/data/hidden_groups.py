"""Account for the columns that have no role, on one stock's own rows.

Each finding is a question. Mapping the column answers it, and so does setting its role to null.

How a column of unknown meaning divides the lengths. `logs` are the lengths' logarithms.

What must be settled about a table's unused columns before one stock's fish are fitted.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.source import Filters
from lbar.core.arrays import Floats
from lbar.core.messages import NO_MESSAGE, Message, joined, say
from lbar.ingest import dataset, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.dataset import SPARE, Dataset
from lbar.ingest.layouts import tallies
from lbar.ingest.roles import filtering, mapping

MOST_LEVELS, FEW_LEVELS, FEWEST_ROWS = 50, 6, 8
# Groups are apart when their means differ by this many of their own SDs.
SPECIES_SDS = 2.0


def _is_cut_by_size(logs: Floats, weights: Floats, levels: np.ndarray) -> bool:
    """Whether the groups are slices of one distribution, as market grades are."""
    ends = pd.Series(logs).groupby(levels).agg(["min", "max"]).sort_values("min").to_numpy()
    if (ends[1:, 0] < ends[:-1, 1]).any():
        return False
    spread = np.sqrt(np.cov(logs, aweights=weights, ddof=0))
    step = np.median(np.diff(np.exp(np.unique(logs))))
    for below, above in zip(ends[:-1, 1], ends[1:, 0], strict=True):
        # Where two species meet there are few fish; a cut goes through the thick of them.
        reach = max(spread / 4, above - below)
        near = weights[np.abs(logs - (below + above) / 2) < reach].sum() / weights.sum()
        is_adjacent = np.exp(above) - np.exp(below) < max(1.5 * step, 0.02 * np.exp(above))
        if is_adjacent and near * spread / reach > 0.2:
            return True
    return False


def _skew(values: Floats, weights: Floats) -> float:
    centred = values - np.average(values, weights=weights)
    second, third = (np.average(centred**power, weights=weights) for power in (2, 3))
    return float(third / max(second, 1e-12) ** 1.5)


def separation(values: Floats, logs: Floats, weights: Floats) -> float:
    """The ratio of the groups' longest mean length to their shortest, or 1 if they overlap."""
    levels, distinct = pd.factorize(values)
    is_full = np.bincount(levels) >= FEWEST_ROWS
    if len(distinct) > MOST_LEVELS or is_full.sum() < 2:
        return 1.0
    totals = np.bincount(levels, weights)
    means = np.bincount(levels, weights * logs) / totals
    within = np.sqrt(np.average((logs - means[levels]) ** 2, weights=weights))
    gap = np.ptp(means[is_full])
    between = np.sqrt(np.cov(means, aweights=totals, ddof=0))
    is_apart = gap > SPECIES_SDS * within if is_full.sum() <= FEW_LEVELS else between > 1.2 * within
    if not is_apart:
        return 1.0
    ranks = pd.DataFrame({"value": distinct[is_full], "mean": means[is_full]})
    # Age and its like rise with length.
    is_graded = len(ranks) >= 4 and abs(ranks.rank().corr().iloc[0, 1]) > 0.95
    # Maturity and its like cut one distribution roughly, leaving its two tails on the outer groups.
    short, long = (levels == np.flatnonzero(means == end(means[is_full]))[0] for end in (min, max))
    tails = _skew(logs[long], weights[long]) - _skew(logs[short], weights[short])
    is_sliced = (tails > 0.8 and gap < 4 * within) or _is_cut_by_size(logs, weights, levels)
    return 1.0 if is_graded or is_sliced else float(np.exp(gap))


def raises(values: Floats, logs: Floats, weights: Floats) -> bool:
    """Whether a column is 1 for many rows and more for others, and would move the mean."""
    if values.min() != 1 or (values == 1).mean() < 0.15:
        return False
    distinct = np.unique(values)
    is_code = not (distinct % 1).any() and len(distinct) >= 0.75 * distinct[-1]
    if is_code or len(distinct) > len(values) / 4:
        return False
    centred = logs - np.average(logs, weights=weights)
    pulls = weights * (values / np.average(values, weights=weights) - 1) * centred / weights.sum()
    return bool(abs(pulls.sum()) > max(0.01, 2.5 * np.sqrt((pulls**2).sum())))


# The search for counts needs whole samples, not every row.
MOST_ROWS = 20_000
MOST_OFFERED = 8
# Groups are taken for species from this ratio of their mean lengths.
SPECIES_RATIO = 1.4
_STATED = {
    "length_unit": "units of length",
    "length_type": "length types",
    "species": "species",
}


def _map_or_dismiss(role: str, name: str) -> Message:
    return say("map_or_dismiss", fix=mapping(role, name), other_fix=mapping(role, None))


def _could_count(values: Floats, lengths: Floats, samples: np.ndarray) -> bool:
    is_known = np.isfinite(values)
    if not is_known.any() or not tallies.varies_within(samples, values):
        return False
    known, sizes = values[is_known], lengths[is_known]
    # The other edge of the class, or its length in another unit.
    is_length = is_known.all() and np.ptp(known) > 0 and np.corrcoef(known, sizes)[0, 1] > 0.99999
    is_id = tallies.is_serial(known) or (len(known) > 10 and (np.diff(known) > 0).all())
    return not is_length and not is_id


def _ask_for_counts(names: list[str], rows: pd.DataFrame) -> Message:
    masses = [name for name in names if _is_mass(name)]
    others = sorted(
        (name for name in names if name not in masses),
        key=lambda name: not re.search(vocabulary.HINTS["count"], roles.squash(name)),
    )
    parts = [say("counts_hidden")]
    parts += [
        say("could_count", name=name, fix=mapping("count", name)) for name in others[:MOST_OFFERED]
    ]
    if len(others) > 1:
        parts.append(say("add_counts"))
    # Classes that a header has settled hold their midpoints already.
    labels = np.unique(rows["length"][rows["width"] == 0])
    step = np.diff(labels).min() if len(labels) > 1 else 0
    if others and step > 1 and np.allclose(labels / step % 1, 0.5):
        parts.append(say("labels_may_be_midpoints", label=labels[0]))
    if masses:
        parts.append(say("weight_is_no_count", name=masses[0]))
    return joined([*parts, say("one_fish_a_row", fix=mapping("count", None))])


def _is_mass(name: str) -> bool:
    is_weight = re.search("weight|wgt|peso|poids|berat", roles.squash(name))
    return bool(is_weight or re.search(vocabulary.MASS, name.casefold()))


def _hidden_counts(rows: pd.DataFrame, source: Dataset) -> Message:
    names = [name for name, could in source.could_be.items() if "count" in could]
    if not (names := [name for name in names if rows[SPARE + name].notna().any()]):
        return NO_MESSAGE
    if len(rows) > MOST_ROWS:
        rows = rows.iloc[np.argsort(rows["year"].to_numpy(), kind="stable")[:MOST_ROWS]]
    lengths, abundance = rows["length"].to_numpy(), rows["abundance"].to_numpy()
    known = ("month", "time", "trip", "vessel", *roles.CATEGORIES, *dataset.DERIVED)
    keys = {key: rows[key] for key in rows if key in known or key.startswith(SPARE)}
    has_counts = np.ptp(abundance) > 0
    years = dataset.group_numbers(rows, ["year", *roles.CATEGORIES] if has_counts else ["year"])
    is_named = any(source.seems.get(name) == "count" for name in names)
    is_likely = not has_counts and (is_named or bool(rows["width"].all()))
    samples = tallies.samples_of_tally(lengths, years, keys, is_likely=is_likely)
    if samples is None and not has_counts:
        columns = (
            (n, rows[SPARE + n].to_numpy()) for n in names if "expansion" in source.could_be[n]
        )
        names = [n for n, values in columns if tallies.thins_with_length(values, lengths)]
        return _ask_for_counts(names, rows) if names else NO_MESSAGE
    # A column that is the same all through a sample, such as its size, counts nothing.
    if samples is None or tallies.varies_within(samples, abundance):
        return NO_MESSAGE
    names = [n for n in names if _could_count(rows[SPARE + n].to_numpy(), lengths, samples)]
    return _ask_for_counts(names, rows) if names else NO_MESSAGE


def _seems_to_count(name: str, values: Floats) -> bool:
    """A vague name, such as `no`, must also have the values of a count of single fish."""
    if re.fullmatch(vocabulary.OTHER_NAMES["count"], roles.squash(name)):
        return not tallies.is_serial(values)
    return not (values % 1).any() and (values == 1).mean() >= 0.4 and not tallies.is_serial(values)


def _stated(name: str, seems: str, values: Floats, *, is_chosen: bool) -> Message:
    """What a column's name or values say that it is."""
    if seems == "count" and _seems_to_count(name, values):
        return say("unused_count", name=name, answers=_map_or_dismiss("count", name))
    if seems == "measure" and not is_chosen:
        return say("unused_measure", name=name, fix=filtering(name))
    if seems == "species" and (is_chosen or len(np.unique(values)) > max(len(values) / 5, 3)):
        return NO_MESSAGE
    if seems == "expansion":
        return say(
            "unused_raising",
            name=name,
            fix=mapping(seems, name),
            other_fix=mapping("count", name),
            last_fix=mapping(seems, None),
        )
    if seems in _STATED:
        return say(
            "unused_category", name=name, what=_STATED[seems], answers=_map_or_dismiss(seems, name)
        )
    return NO_MESSAGE


def _split(name: str, could: list[str], values: Floats, logs: Floats, weights: Floats) -> Message:
    ratio = separation(values, logs, weights)
    if "length_unit" in could and 7 < ratio < 35:
        return say(
            "split_like_units",
            name=name,
            ratio=ratio,
            fix=mapping("length_unit", name),
            other_fix=filtering(name),
            last_fix=mapping("length_unit", None),
        )
    if "species" in could and ratio > SPECIES_RATIO:
        return say(
            "split_like_species", name=name, ratio=ratio, answers=_map_or_dismiss("species", name)
        )
    return NO_MESSAGE


def _column_questions(
    rows: pd.DataFrame, source: Dataset, chosen: Collection[str]
) -> Iterator[Message]:
    all_logs, all_weights = np.log(rows["length"].to_numpy()), rows["abundance"].to_numpy()
    for name, could in source.could_be.items():
        values = rows[SPARE + name].to_numpy()
        is_known, is_chosen = np.isfinite(values), roles.squash(name) in chosen
        values, logs, weights = values[is_known], all_logs[is_known], all_weights[is_known]
        if not len(values) or not np.ptp(values):
            continue
        if question := _stated(name, source.seems.get(name, ""), values, is_chosen=is_chosen):
            yield question
        elif is_chosen:
            continue
        elif {"species", "length_unit"} & {*could} and (
            question := _split(name, could, values, logs, weights)
        ):
            yield question
        elif "expansion" in could and raises(values, logs, weights):
            yield (
                say("like_raising_factor", name=name, answers=_map_or_dismiss("expansion", name))
            )


def _repeated_cells(rows: pd.DataFrame, source: Dataset, chosen: Collection[str]) -> Message:
    """Rows of a wide table are added when they differ in time or place. Others may not be fish."""
    names = [name for name, could in source.could_be.items() if "sample" in could]
    keys = ["cell", *(SPARE + name for name in names if roles.squash(name) in chosen)]
    rows = rows[rows["cell"] >= 0]
    rows = rows[rows.duplicated(keys, keep=False)]
    cells = dataset.group_numbers(rows, keys)
    differing = [n for n in names if len(rows) and tallies.varies_within(cells, rows[SPARE + n])]
    if not differing:
        return NO_MESSAGE
    name = min(differing, key=lambda name: rows[SPARE + name].nunique())
    return say(
        "repeated_cells",
        line=rows["line"][rows.duplicated(keys)].iloc[0],
        name=name,
        fix=mapping("sample", name),
        other_fix=filtering(name),
    )


def _misapplied_units(rows: pd.DataFrame) -> Message:
    medians = rows["length"].groupby(rows["length_unit"], observed=True).median()
    enough = rows["length_unit"].value_counts().reindex(medians.index) >= FEWEST_ROWS
    if enough.sum() < 2 or medians[enough].max() < 7 * medians[enough].min():
        return NO_MESSAGE
    return say(
        "units_misapplied",
        longest=medians[enough].idxmax(),
        shortest=medians[enough].idxmin(),
        fix=mapping("length_unit", None),
    )


def questions(rows: pd.DataFrame, source: Dataset, filtered: Collection[str]) -> list[Message]:
    """What must be settled before these rows give means. `filtered` names the filters' columns."""
    found, chosen = dataset.remarks(rows, dataset.ASK), {roles.squash(name) for name in filtered}
    if found or rows.empty:
        return found
    if "length_unit" in rows and len(rows["length_unit"].cat.categories) > 1:
        found.append(_misapplied_units(rows))
    if source.could_be:
        rows = rows[(rows["length"] > 0) & (rows["abundance"] > 0)]
        parts = (part for _, part in rows.groupby("file", observed=True))
        # Until the counts are known, the other columns cannot be judged.
        if counts := next(filter(None, (_hidden_counts(part, source) for part in parts)), None):
            return [counts]
        found += _column_questions(rows, source, chosen)
        if "cell" in rows and not any(found):
            found.append(_repeated_cells(rows, source, chosen))
    warned_of = {warning.code for warning in dataset.remarks(rows, dataset.WARN)}
    if "rows_like_classes" in warned_of and not any(found):
        # No column could hold the counts, so they may have been lost in an export.
        found.append(_ask_for_counts([], rows))
    return [one for one in found if one]


# Groups whose lengths at age differ by this ratio are too unlike for one curve.
SPECIES_RATIO_QUESTIONS = 1.2
_OF_OTHER_FISH = {"species", "length_unit", "length_type"}


def _other_species(scaled: pd.DataFrame, source: Dataset, wanted: Filters) -> list[Message]:
    """Ask about a column that parts the lengths at age by less than would show without ages."""
    chosen = {*map(roles.squash, wanted.where)}
    for name, possible in source.could_be.items():
        rows = scaled[scaled[dataset.SPARE + name].notna()]
        if "species" not in possible or roles.squash(name) in chosen or rows.empty:
            continue
        values, lengths, counts = rows[[dataset.SPARE + name, "length", "count"]].to_numpy().T
        ratio = separation(values, np.log(lengths), counts)
        if ratio > SPECIES_RATIO_QUESTIONS:
            fix, other_fix = roles.mapping("species", name), roles.mapping("species", None)
            answers = say("map_or_dismiss", fix=fix, other_fix=other_fix)
            return [say("split_like_species", name=name, ratio=ratio, answers=answers)]
    return []


def open_questions(rows: pd.DataFrame, source: Dataset, wanted: Filters) -> list[Message]:
    """Ask what any table of lengths is asked about its unused columns, but within each age."""

    def asked_about(table: pd.DataFrame, possible: set[str]) -> list[Message]:
        could_be = {name: [*possible & {*could}] for name, could in source.could_be.items()}
        seems = {name: role for name, role in source.seems.items() if role in possible}
        return questions(table, replace(source, could_be=could_be, seems=seems), wanted.where)

    rows = rows[rows["fault"] == ""].assign(year=rows["written_age"].fillna(-1))
    rows = rows if "width" in rows else rows.assign(width=0.0)
    by_age = rows["length"].groupby(rows["age"].fillna(-1) // 1)
    usual = by_age.transform("quantile", interpolation="lower")
    # A shift keeps the steps between lengths, which show a tally. A ratio shows another species.
    shifted = rows.assign(length=(rows["length"] - usual + usual.max()).round(9))
    scaled = rows.assign(length=rows["length"] / usual)
    return (
        asked_about(rows, set())
        or asked_about(shifted, {"count"})
        or asked_about(scaled, _OF_OTHER_FISH)
        or _other_species(scaled[scaled["age"].notna()], source, wanted)
    )
