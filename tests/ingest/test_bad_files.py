"""A bad file ends in a result or a clear error."""

import contextlib
import gzip
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import fish_files
from support.fish_files import LAYOUTS, Style
from support.fuzzing import mutate, tries
from support.means import means_of
from support.refusals import problem_in

from lbar.config.source import Reading
from lbar.core import limits
from lbar.errors import InputError
from lbar.ingest.containers import text
from lbar.ingest.containers.opening import open_file

GOOD = b"year,length\n2000,310\n2000,330\n"


@pytest.mark.parametrize(
    ("content", "code", "fields"),
    [
        (b"", "file_empty", {}),
        (b"year,length\n", "no_rows", {}),
        (bytes(range(256)) * 4, "file_binary", {}),
        (GOOD + b"2001,3\x000\n\n", "file_binary", {}),
        (b"%PDF-1.7 ...", "not_a_table", {"kind": "a PDF"}),
        (b"<!DOCTYPE html><p>Please log in", "not_a_table", {"kind": "a web page or XML"}),
        (gzip.compress(GOOD * 50, mtime=0)[:-12], "file_damaged", {}),
        (b"PK\x03\x04 not really", "not_as_it_starts", {"kind": "an Excel workbook"}),
        (b"PAR1 not really", "not_as_it_starts", {"kind": "Parquet"}),
        (gzip.compress(b"RDX2\nX\n\0\0", mtime=0), "r_unreadable", {}),
        (GOOD + b"2001", "ragged_row", {"line": 4, "cells": 1}),
        (GOOD + b"2001,31,5\n", "ragged_row", {"line": 4, "cells": 3}),
        (GOOD + b'2001,"315\n2001,320\n', "quote_not_closed", {"line": 4}),
        (GOOD + b"2001,3l5\n", "not_numbers", {"shown": "'3l5' on line 4"}),
        (b"when,how long\nx,y\n", "no_header", {}),
        (
            b"year,fork length,total length\n2000,300,320\n",
            "which_column",
            {"names": "'fork length' and 'total length'", "role": "length"},
        ),
        (b'year,length\n2000,"1,234"\n', "decimal_mark", {"cell": "1,234"}),
        (b"date,length\n01/02/03,310\n", "date_order_unknown", {"date": "01/02/03"}),
        (b"date,length\n13/02/2001,310\n02/13/2001,310\n", "date_orders_mixed", {}),
        (b"year,30,30.5,31\n2000,1,2,3\n", "labels_unclear", {"width": 0.5}),
        (b"year,300,310,325\n2000,1,2,3\n", "classes_uneven", {}),
        (b"year,300,310,320+\n2000,1,2,3\n", "plus_group_large", {"lower": 320}),
        (b"year,mean_length,n\n2000,310,4\n2000,320,5\n", "two_values", {"year": 2000}),
        (b"year,species,length\n2000,cod,310\n2000,hake,320\n", "several_species", {"count": 2}),
        (b"year,length,length type\n2000,310,FL\n2000,320,TL\n", "length_types_mixed", {}),
        (b"year,length,unit\n2000,310,mm\n2000,3,cubits\n", "unknown_code", {"cell": "'cubits'"}),
        (
            b"year,length,number\n" + b"".join(b"2000,310,%d\n" % n for n in range(1, 20)),
            "counts_doubtful",
            {"name": "number"},
        ),
        (b"year,length\n98,310\n99,320\n", "no_row_left", {"counts": "impossible date: 2"}),
        (b"year,length\n1801,310\n2020,320\n", "too_many_years", {"max_years": 200}),
        (b"year,length," + b"x," * 2000 + b"\n", "too_many_columns", {"columns": 2003}),
        (
            b"year,length,fish id\n" + b"".join(b"2000,%d,1\n" % n for n in range(300, 320)),
            "record_id_repeats",
            {},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_error_names_the_file_and_the_cause(tmp_path, content, code, fields):
    (path := tmp_path / "fish.csv").write_bytes(content)
    problem = problem_in(path)
    assert (problem.code, {name: problem.fields[name] for name in fields}) == (code, fields)
    assert str(path) in problem.places or code == "too_many_years"


def test_all_of_a_files_problems_come_together(tmp_path):
    (path := tmp_path / "fish.csv").write_text(
        "year,length,count\n2000,big,1\n2000,310,-2\n2000,>50,1\n"
    )
    with pytest.raises(InputError) as error:
        means_of(path)
    assert {
        problem.fields["name"]: problem.fields["shown"] for problem in error.value.problems
    } == {
        "length": "'big' on line 2, '>50' on line 4",
        "count": "'-2' on line 3",
    }


@pytest.mark.parametrize(
    ("content", "flags", "mean"),
    [
        ("year,fork length,total length\n2000,300,320\n", {"column": ["length=total length"]}, 320),
        ('year,length\n2000,"1,234"\n2000,310\n', {"decimal": "."}, 772),
        ("date,length\n01/02/00,310\n", {"date_order": "dmy"}, 310),
        ("year,300,300.5,301\n2000,1,0,1\n", {"labels": "lower"}, 300.75),
        ("year,length\n2000,310\n2000,lost\n", {"missing": ["LOST"]}, 310),
        ("year,length\n1,1\nyear,length\n2000,310\n", {"header_row": 3}, 310),
        ("year:length\n2000:310\n", {"separator": ":"}, 310),
        (
            "year,length,count\n2000,310,1\n2000,320,1\n2000,330,1\n2000,340,1\n",
            {"layout": "records"},
            325,
        ),
    ],
)
def test_each_question_has_a_flag_that_settles_it(tmp_path, content, flags, mean):
    (path := tmp_path / "fish.csv").write_text(content)
    assert means_of(path, reading=flags)[0][0, :2].tolist() == [2000, mean]


def test_the_order_of_day_and_month_is_asked_only_when_it_matters(tmp_path):
    (path := tmp_path / "fish.csv").write_text("date,length\n01/02/2000,310\n03/04/2000,330\n")
    assert means_of(path)[0].tolist() == [[2000, 320, 2]]
    assert problem_in(path, by="month").code == "date_order_unknown"
    assert means_of(path, reading={"date_order": "dmy"}, by="month")[0][:, 0] == pytest.approx(
        [2000 + 1.5 / 12, 2000 + 3.5 / 12]
    )


def test_sizes_beyond_the_limits_are_refused(tmp_path, monkeypatch):
    (packed := tmp_path / "fish.gz").write_bytes(gzip.compress(GOOD + b"2000,310\n" * 10_000))
    with zipfile.ZipFile(book := tmp_path / "fish.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", " " * 100_000)
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 70_000)
    monkeypatch.setattr(limits, "MAX_IN_MEMORY_BYTES", 70_000)
    assert problem_in(packed).code == "unpacks_too_large"
    assert problem_in(book).code == "workbook_too_large"
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    assert problem_in(packed).code == "file_too_large"


@pytest.mark.parametrize(
    ("layout", "container"),
    [(layout, "csv") for layout in LAYOUTS]
    + [(LAYOUTS[0], kind) for kind in ("gzip", "xlsx", "parquet", "rds")],
)
def test_mutated_files_never_end_in_a_traceback(tmp_path, layout, container):
    path, rng, refused = (
        fish_files.write(tmp_path, layout, fish_files.sample(0, 30), Style(container)),
        np.random.default_rng(7),
        0,
    )
    good = gzip.decompress(path.read_bytes()) if container == "rds" else path.read_bytes()
    for _ in tries(40):
        path.write_bytes(mutate(good, rng))
        try:
            with warnings.catch_warnings(action="error"):
                assert np.isfinite(means_of(path)[0]).all()
        except InputError:
            refused += 1
    assert refused


def test_both_text_readers_agree_on_mutated_files(tmp_path, monkeypatch):
    path = fish_files.write(tmp_path, fish_files.tip, fish_files.sample(0, 30), Style())
    good, rng = path.read_bytes(), np.random.default_rng(8)

    def rows_read(fast_from_bytes):
        monkeypatch.setattr(text, "FAST_FROM_BYTES", fast_from_bytes)
        sheet = open_file(path, Reading(), None)[0]
        body = sheet.body(0, range(len(sheet.head[0])))
        columns = (column.values[column.codes] for column in body.columns.values())
        # One reader gives a blank line as a row of blanks, and the other skips it.
        return [row for row in zip(body.lines, *columns, strict=True) if any(row[1:])]

    n_compared = 0
    for _ in tries(200):
        path.write_bytes(good[:200] + mutate(good[200:], rng))
        with contextlib.suppress(InputError):
            assert rows_read(0) == rows_read(2**30)
            n_compared += 1
    assert n_compared > 50


def test_a_large_gzip_cut_short_is_an_error(tmp_path):
    whole = gzip.compress(GOOD + b"2000,310\n" * 600_000, 1)
    (path := tmp_path / "fish.gz").write_bytes(whole[:-100])
    assert problem_in(path).code == "file_damaged"


def test_a_parquet_column_of_lists_does_no_harm(tmp_path):
    lengths = np.array([310.1, 330.1], "float32")
    table = pd.DataFrame({"tags": [[1, 2], [3]], "year": 2000, "length": lengths}, ["a", "b"])
    table.to_parquet(path := tmp_path / "fish.parquet")
    assert means_of(path)[0].tolist() == [[2000, pytest.approx(320.1, rel=1e-12), 2]]
