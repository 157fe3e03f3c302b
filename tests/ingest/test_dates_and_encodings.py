"""Dates in words, and text in the encodings that people save."""

import math

import pytest
from support.means import means_of
from support.refusals import problem_in

from lbar.ingest.containers import text
from lbar.ingest.containers.sheet import EXCEL_EPOCH, Column
from lbar.ingest.dates import named_months, parse_dates

NAN = math.nan
# 15 January 2019 was a Tuesday. Its midday is 14.5 days into the year.
JANUARY = 2019, 1, 2019 + 14.5 / 365
MARCH = 2019, 3, 2019 + 73.5 / 365


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("martes, 15 de enero de 2019", JANUARY),
        ("mardi 15 janvier 2019", JANUARY),
        ("mar, 15 ene 2019", JANUARY),
        ("mar. 15 janv. 2019", JANUARY),
        ("martes 15/01/2019", JANUARY),
        ("mar 15/01/2019 10:30", JANUARY),
        ("terça-feira, 15 de janeiro de 2019", JANUARY),
        ("Selasa, 15 Januari 2019", JANUARY),
        ("Tue, 15 Jan 2019 10:00:00 GMT", JANUARY),
        ("viernes 15 de marzo de 2019", MARCH),
        ("15 MARÇO 2019", MARCH),
        ("15-MAR-19", MARCH),
        ("15MAR2019:10:30:00", MARCH),
        ("Mar 15, 19", MARCH),
        ("March 15th, 2019", MARCH),
        ("20190315", MARCH),
        ("1-Jan-50", (1950, 1, 1950 + 0.5 / 365)),
        ("1-Jan-49", (2049, 1, 2049 + 0.5 / 365)),
        ("mar 2019", (2019, 3, NAN)),
        ("martes 2019", (2019, NAN, NAN)),
        # A lenient parser would guess at each of these.
        *[
            (written, (NAN, NAN, NAN))
            for written in ("32-Mar-05", "2019-13-01", "2019-13", "150319", "Mar 15", "1 mar apr")
        ],
    ],
)
def test_a_date_in_words(written, expected):
    dates = parse_dates(Column.of([written]), "date", None, EXCEL_EPOCH)
    assert (*dates.year, *dates.month, *dates.time) == pytest.approx(
        expected, rel=1e-12, nan_ok=True
    )


def test_a_word_that_only_starts_like_a_month_is_none():
    assert named_months("martes mardi marlin market setnet decked outboard") == []


SPANISH = "año;especie;talla\n2000;Pargo ñato;310\n2000;Mero;900\n2000;Pargo ñato;330\n"
PARGO = {"where": ["species=Pargo ñato"]}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_small_spanish_file(tmp_path, encoding):
    (path := tmp_path / "peces.csv").write_text(SPANISH, encoding)
    assert means_of(path, **PARGO)[0].tolist() == [[2000, 320, 2]]


def test_utf_16_with_no_mark_is_read_when_it_is_named(tmp_path):
    (path := tmp_path / "peces.csv").write_text(SPANISH, "utf-16-le")
    assert problem_in(path).code == "file_binary"
    assert means_of(path, reading={"encoding": "utf-16-le"}, **PARGO)[0].tolist() == [
        [2000, 320, 2]
    ]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize("block_bytes", [99, 100, 101])
def test_the_first_accent_may_be_anywhere(tmp_path, monkeypatch, encoding, block_bytes):
    # The second block of 100 ends with the first byte of the first accent.
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    rows = "2000,Mero,900\n" * 12 + "2000,Pargo ñato,310\n"
    (path := tmp_path / "fish.csv").write_text("year,species,length\n" + rows, encoding)
    assert means_of(path, **PARGO)[0].tolist() == [[2000, 310, 1]]


@pytest.mark.parametrize("encodings", [("utf-8", "cp1252"), ("cp1252", "utf-8")])
@pytest.mark.parametrize("block_bytes", [64, 2**21])
def test_mixed_encodings_are_refused(tmp_path, monkeypatch, encodings, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    rows = (("2000,Pargo ñato,310\n" * 9).encode(encoding) for encoding in encodings)
    (path := tmp_path / "fish.csv").write_bytes(b"year,species,length\n" + b"".join(rows))
    assert problem_in(path, **PARGO).code == "wrong_encoding"


def test_another_code_page_is_read_when_it_is_named(tmp_path):
    (path := tmp_path / "fish.csv").write_text(
        "year,species,length\n2000,Pâlo ç,310\n", "mac-roman"
    )
    assert problem_in(path).code == "wrong_encoding"
    means, _ = means_of(path, reading={"encoding": "mac-roman"}, where=["species=Pâlo ç"])
    assert means.tolist() == [[2000, 310, 1]]
