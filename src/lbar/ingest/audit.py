"""Account for the columns that have no role, on one stock's own rows.

Each finding is a question. Mapping the column answers it, and so does setting its role to null.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.ingest import dataset, roles, splits, tallies, vocabulary
from lbar.ingest.dataset import SPARE, Dataset
from lbar.ingest.roles import filtering, mapping
from lbar.messages import NO_MESSAGE, Message, joined, say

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
    ratio = splits.separation(values, logs, weights)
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
        elif "expansion" in could and splits.raises(values, logs, weights):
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
    enough = rows["length_unit"].value_counts().reindex(medians.index) >= splits.FEWEST_ROWS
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
