"""Read a table of sampled fish into one row for each fish, or for each count of like fish.

The lengths are read as in any table of records, and the ages, maturity, sex and weights are added.
A file may have a row for each annulus (growth ring) of a fish, or for each reading of its age.
Those rows are not independent, and counting them all would understate the uncertainty of growth, so
one is kept. A "label" here is a value that identifies a fish, and a role is what a column holds.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats, Ints
from lbar.core.messages import flag, say
from lbar.core.wording import join_words
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.aged import codes, detection
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import records, tallies, unused_columns
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import rough_numbers

# A column identifies fish if at least FEWEST_REPEATED of its labels repeat, and over the share
# AGREEING of those have rows that look like one fish's.
AGREEING, FEWEST_REPEATED = 0.9, 5
_ADDERS = {"age": codes.add_ages, "maturity": codes.add_maturity, "sex": codes.add_sexes}


def _unused_named(rows: Rows, pattern: str) -> list[int]:
    """Return the columns with no role whose names match."""
    return [at for at in roles.positions_named(rows.header.names, pattern) if at in rows.spare]


def _annuli(rows: Rows) -> tuple[str, Floats | None]:
    """Return the name and numbers of the column that gives each row's annulus, or ("", None).

    Such a column runs from 1 up to each fish's age. A column with each fish's total number of rings
    does not, and is ignored.
    """
    for position in _unused_named(rows, roles.ANNULUS):
        column = rows.spare[position]
        annuli = rough_numbers(column.values)[column.codes]
        lags = rows.table["written_age"] - annuli
        is_first_of_several = (annuli <= 1) & (lags >= 2)
        if lags.min() >= -1 and is_first_of_several.sum() > 0.05 * lags.count():
            return rows.header.names[position], annuli
    return "", None


def _fish_numberings(rows: Rows, position: int) -> Iterator[Ints]:
    """Yield a number for each row's fish, in each way that a column could tell the fish apart.

    Its labels may be unique in the file, or in each sample, or only among neighbouring rows.
    """
    table, column = rows.table, rows.columns[position]
    is_blank = np.isin(column.values, ["", "NA"])[column.codes]
    # Each row with no label is a fish of its own.
    labels = np.where(is_blank, len(column.values) + table.index, column.codes)
    yield labels
    times = [
        dataset.SPARE + rows.header.names[position]
        for position in _unused_named(rows, ".*(year|yr|date).*")
    ]
    samples = dataset.group_numbers(table, [*roles.CATEGORIES, *times])
    if samples.any():
        yield tallies.crossed(samples, labels)
    runs = np.cumsum(np.diff(labels, prepend=-1) != 0)
    if runs[-1] < 0.7 * len(table):
        yield runs


def _what_repeats(table: pd.DataFrame, fish: Ints, *, is_label: bool) -> str:
    """Return why rows share a number in `fish`: "annuli", "readings" of age, or "" if neither.

    `fish` is a trial numbering of each row's fish. `is_label` says that the column it came from is
    named like a fish id. Any other column can give only "annuli", and only if nearly every fish
    older than 2 has a row for each year of its life.
    """
    ages = table["age"].to_numpy()
    is_usable = (table["fault"] == "").to_numpy() & (ages >= 0)
    # The number of usable rows that each row's fish has.
    sizes = np.bincount(fish, is_usable)[fish]
    is_judged = is_usable & (sizes > 1)
    if not is_label:
        is_judged |= is_usable & (ages > 2)
        if np.sum(is_judged & (sizes >= ages - 1)) <= AGREEING * is_judged.sum():
            return ""
    judged = table[["age", "length"]].set_axis(fish)[is_judged].sort_values(["age", "length"])
    if judged.index.nunique() < FEWEST_REPEATED:
        return ""
    by_fish = judged.groupby(level=0)
    size, oldest, distinct = by_fish.size(), by_fish["age"].max(), by_fish["age"].nunique()
    steps = by_fish.diff().fillna(0).groupby(level=0)
    least, most = steps.min(), steps.max()
    # A growth history has about one row for each year of life. The rows either all give the age at
    # capture, or each give the age at their annulus.
    is_history = (abs(size - oldest) <= 1.5) & ((distinct == 1) | (distinct >= size - 1))
    is_history &= (most["age"] <= 1) & (least["length"] >= 0)
    if is_history.mean() > AGREEING and size.nunique() > 2:
        return "annuli"
    return "readings" if is_label and (least["length"] == most["length"]).mean() > AGREEING else ""


def _one_row_a_fish(rows: Rows) -> tuple[str, pd.DataFrame]:
    """Return the name of the column that shows repeats, and the table with one row for each fish.

    The row kept is the fish's last annulus, or its first reading that has an age. If no repeats are
    found, every row is kept.
    """
    table = rows.table
    name, annuli = _annuli(rows)
    labels = [rows.header.roles["record"]] if "record" in rows else []
    other_columns = []
    if "record" not in rows.reading.columns:
        labels += _unused_named(rows, roles.FISH_LABEL)
        other_columns = _unused_named(rows, f"(?!.*({roles.SIZE_RELATED}|{roles.SAMPLING})).*")
    for position in dict.fromkeys(labels + other_columns):
        if not FEWEST_REPEATED <= len(rows.columns[position].values) < len(table):
            continue
        for fish in _fish_numberings(rows, position):
            repeats = _what_repeats(table, fish, is_label=position in labels)
            if repeats == "readings":
                best_first = table.sort_values("age", key=pd.isna, kind="stable")
            elif repeats:
                if annuli is not None and tallies.varies_within(fish, table["length"].to_numpy()):
                    # The length is back-calculated, so it goes with the annulus's age.
                    table = table.assign(age=annuli, written_age=annuli)
                best_first = table.sort_values(["age", "length"], ascending=False)
            else:
                continue
            kept = best_first.groupby(fish[best_first.index]).head(1)
            return rows.header.names[position], kept.sort_index()
    if annuli is None:
        return name, table
    # With no fish ids, keep the rows at the last annulus for their age, which gives one for each
    # fish.
    last = pd.Series(annuli).groupby(table["age"]).transform("max")
    return name, table[~(annuli < np.minimum(last, table["written_age"] // 1))]


def read_aged(header: Header) -> Dataset:
    """Read a long table of sampled fish."""
    rows = Rows(header, unused_columns.positions(header))
    table = records.read_rows(rows)
    source = rows.source
    if source.values != "counts":
        raise InputError.of("aged_not_counts", name=f"Column {header.name('count')!r}")
    lengths = [repr(header.names[at]) for at in detection.lengths_by_type(header).values()]
    if lengths and not header.reading.length_type:
        fix = flag("column", "length=NAME")
        source.notes.append(say("one_of_lengths", names=lengths, name=header.length_name, fix=fix))
        source.doubts["length"] = say(
            "which_column", names=join_words(lengths), role="length", fix=fix
        )
    table[["age", "written_age", "mature", "weight"]] = np.nan
    table[["is_plus", "has_age_unit"]] = False
    table["sex_name"] = dataset.constant("", len(table))
    for role, add in _ADDERS.items():
        if role in rows:
            add(rows)
    is_single = table["count"] == 1
    if "weight" in rows:
        weights = rows.lenient_numbers("weight")
        # The weight of several fish could be their total or their mean.
        table["weight"] = np.where((weights > 0) & is_single, weights, np.nan)
    unused_columns.keep(rows)
    if "age" in rows and is_single.all():
        name, table = _one_row_a_fish(rows)
        if len(table) < len(rows.lines):
            source.notes.append(
                say("one_row_a_fish", name=name, rows=len(rows.lines), fish=len(table))
            )
            header.more_columns = dict.fromkeys(_unused_named(rows, roles.ANNULUS), "annulus")
    # An unused column that looks like age, maturity or sex gets a warning, or only a note if
    # another column already has that role.
    for note in detection.notes_on_unused(header):
        (source.notes if note.fields["role"] in rows else source.warnings).append(note)
    source.fish = table[table["fault"] != dataset.NO_FISH].reset_index(drop=True)
    return source
