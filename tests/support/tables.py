"""Small tables written as text, and what `lbar means` makes of them."""

import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from lbar.errors import InputError
from support.means import means_of

# Invented: fish in ten classes 2 cm wide, from 20 cm.
EDGES = list(range(20, 40, 2))
COUNTS = {2018: [4, 18, 40, 31, 22, 15, 9, 6, 3, 2], 2019: [6, 25, 44, 28, 16, 9, 5, 2, 1, 1]}
CLASSES = pd.DataFrame(
    [(year, edge, n) for year, row in COUNTS.items() for edge, n in zip(EDGES, row, strict=True)],
    columns=["year", "lower", "n"],
).assign(mid=lambda table: table["lower"] + 1)
FISH = CLASSES.loc[CLASSES.index.repeat(CLASSES["n"])].sample(frac=1, random_state=1)
# From 24 cm up: 3,636 cm over 128 fish, and 2,910 cm over 106.
MEANS = {2018: 3636 / 128, 2019: 2910 / 106}


def text(table, **columns):
    """CSV with the given columns, each a column of `table`, a function of it or a constant."""
    values = {
        name: column(table) if callable(column) else table.get(column, column)
        for name, column in columns.items()
    }
    return pd.DataFrame(values).to_csv(index=False)


def wide(header, row):
    """CSV with a line for each year. `row` takes the year and its counts."""
    lines = [header, *(row(year, counts) for year, counts in COUNTS.items())]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def printed(out, column="mean_length"):
    return pd.read_csv(io.StringIO(out)).set_index("year")[column].to_dict()


def note_codes(lc=24):
    """Return the codes of the notes on the table a.csv, in the current folder."""
    return {note.code for note in means_of(Path("a.csv"), lc)[1]["notes"]}


def refusal(content, **flags):
    """Return the first problem with a table, which is saved in the current folder."""
    path = Path("a.csv")
    path.write_text(content, encoding="utf-8")
    with pytest.raises(InputError) as raised:
        means_of(path, 24, flags)
    return raised.value.problems[0]


def flags_in(message):
    """Each flag with a value that a message offers in brackets."""
    return [shlex.split(flag) for flag in re.findall(r"\((--[a-z-]+ [^)]+)\)", message)]
