"""A bad file ends in a result or a clear error."""

import contextlib
import gzip
import warnings
import zipfile

import numpy as np
import pytest
from support import fish_files
from support.fish_files import LAYOUTS, Style
from support.fuzzing import mutate, tries
from support.means import means_of
from support.projects import run

from lbar.core import limits
from lbar.drafting.options import ReadingFlags
from lbar.errors import InputError
from lbar.ingest.containers import text

GOOD = b"year,length\n2000,310\n2000,330\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"year,length\n", "no rows of data"),
        (bytes(range(256)) * 4, "is binary"),
        (b"%PDF-1.7 ...", "is a PDF"),
        (b"<!DOCTYPE html><p>Please log in", "web page"),
        (gzip.compress(GOOD * 50, mtime=0)[:-12], "cut short"),
        (b"PK\x03\x04 not really", "Excel workbook"),
        (b"PAR1 not really", "Parquet"),
        (gzip.compress(b"RDX2\nX\n\0\0", mtime=0), "R data"),
        (GOOD + b"2001", "Line 4 has 1 cells"),
        (GOOD + b"2001,31,5\n", "Line 4 has 3 cells.*decimal comma"),
        (GOOD + b'2001,"315\n2001,320\n', "Line 4 has a quotation mark"),
        (GOOD + b"2001,3l5\n", "'3l5' on line 4.*`missing`"),
        (b"when,how long\nx,y\n", "No header row.*'how long'.*--column"),
        (
            b"year,fork length,total length\n2000,300,320\n",
            "'fork length' and 'total length'.*--column length=NAME",
        ),
        (b'year,length\n2000,"1,234"\n', "decimal mark or a thousands separator.*--decimal"),
        (b"date,length\n01/02/03,310\n", "do not show their order.*--date-order"),
        (b"date,length\n13/02/2001,310\n02/13/2001,310\n", "mixes orders"),
        (b"year,30,30.5,31\n2000,1,2,3\n", "0.5 wide.*lower edges or midpoints.*--labels"),
        (b"year,300,310,325\n2000,1,2,3\n", "not evenly spaced"),
        (b"year,300,310,320+\n2000,1,2,3\n", "open-ended"),
        (
            b"year,mean_length,n\n2000,310,4\n2000,320,5\n",
            "Year 2000 has two values.*line 2.*line 3",
        ),
        (b"year,species,length\n2000,cod,310\n2000,hake,320\n", "2 species.*--where species"),
        (b"year,length,length type\n2000,310,FL\n2000,320,TL\n", "several types.*--length-type"),
        (b"year,length,unit\n2000,310,mm\n2000,3,cubits\n", "Line 3 has the length unit 'cubits'"),
        (
            b"year,length,number\n" + b"".join(b"2000,310,%d\n" % n for n in range(1, 20)),
            "serial number",
        ),
        (b"year,length\n98,310\n99,320\n", "impossible date: 2.*four digits"),
        (b"year,length\n1801,310\n2020,320\n", "limit of 200 years"),
        (b"year,length," + b"x," * 2000 + b"\n", "limit of 2,000"),
        (
            b"year,length,fish id\n" + b"".join(b"2000,%d,1\n" % n for n in range(300, 320)),
            "does not identify fish",
        ),
    ],
)
def test_the_error_names_the_file_and_the_cause(tmp_path, content, message):
    (path := tmp_path / "fish.csv").write_bytes(content)
    with pytest.raises(InputError, match=message) as error:
        means_of(path)
    assert "fish.csv" in str(error.value) or "200 years" in message


def test_all_of_a_files_problems_come_together(tmp_path):
    (path := tmp_path / "fish.csv").write_text(
        "year,length,count\n2000,big,1\n2000,310,-2\n2000,>50,1\n"
    )
    with pytest.raises(InputError) as error:
        means_of(path)
    assert len(error.value.problems) == 2
    assert all(
        part in str(error.value)
        for part in ("'big' on line 2", "'>50' on line 4", "'-2' on line 3")
    )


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
    assert means_of(path, reading=ReadingFlags(**flags))[0][0, :2].tolist() == [2000, mean]


def test_the_order_of_day_and_month_is_asked_only_when_it_matters(tmp_path):
    (path := tmp_path / "fish.csv").write_text("date,length\n01/02/2000,310\n03/04/2000,330\n")
    assert means_of(path)[0].tolist() == [[2000, 320, 2]]
    with pytest.raises(InputError, match="date_order"):
        means_of(path, by="month")
    assert means_of(path, reading=ReadingFlags(date_order="dmy"), by="month")[0][
        :, 0
    ] == pytest.approx([2000 + 1.5 / 12, 2000 + 3.5 / 12])


def test_sizes_beyond_the_limits_are_refused(tmp_path, monkeypatch):
    (packed := tmp_path / "fish.gz").write_bytes(gzip.compress(GOOD + b"2000,310\n" * 10_000))
    with zipfile.ZipFile(book := tmp_path / "fish.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", " " * 100_000)
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 70_000)
    monkeypatch.setattr(limits, "MAX_IN_MEMORY_BYTES", 70_000)
    for path in (packed, book):
        with pytest.raises(InputError, match=r"unpacks to.*limit"):
            means_of(path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit of 10 bytes"):
        means_of(packed)


@pytest.mark.parametrize(
    ("layout", "container"),
    [(one, "csv") for one in LAYOUTS]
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
    for _ in tries(80):
        path.write_bytes(mutate(good, rng))
        outcomes = []
        for threshold in (0, 2**30):
            monkeypatch.setattr(text, "FAST_FROM_BYTES", threshold)
            with contextlib.suppress(InputError):
                means, tables = means_of(path)
                outcomes.append((means.tolist(), tables["screening"].to_dict()))
        assert len(outcomes) < 2 or outcomes[0] == outcomes[1]


def test_a_large_gzip_cut_short_is_an_error(tmp_path):
    rows = np.random.default_rng(0).integers(300, 900, 600_000)
    whole = gzip.compress(b"year,length\n" + b"".join(b"2000,%d\n" % n for n in rows), 1)
    (tmp_path / "fish.gz").write_bytes(whole[:-5000])
    done = run(tmp_path, "means", "fish.gz", "--lc", 300)
    assert (done.returncode, "cut short" in done.stderr, "Traceback" in done.stderr) == (
        2,
        True,
        False,
    )
