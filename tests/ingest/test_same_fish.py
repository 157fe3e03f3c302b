"""The same fish give the same means however they are saved."""

import itertools
import random

import pytest
from support import fish_files
from support.fish_files import DATE_STYLES, LAYOUTS, Style
from support.means import means_of

from lbar.ingest.containers import text

TEXT_OPTIONS = {
    "container": ["csv", "gzip"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "cp1252"],
    "separator": [",", ";", "\t", "|"],
    "newline": ["\n", "\r\n", "\r"],
    "dates": list(DATE_STYLES),
    "shouting": [False, True],
    "padded": [False, True],
    "titled": [False, True],
}


def text_styles(seed):
    """Return styles that take every value of every option between them, combined at random."""
    rng = random.Random(seed)
    size = len(DATE_STYLES)
    shuffled = (rng.sample((values * size)[:size], size) for values in TEXT_OPTIONS.values())
    return [Style(*options) for options in zip(*shuffled, strict=True)]


def check(folder, layout, seed, style):
    fish = fish_files.sample(seed)
    means, _ = means_of(fish_files.write(folder, layout, fish, style))
    assert means == pytest.approx(fish_files.expected_means(fish), rel=1e-10), style


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_style_of_text(tmp_path, layout):
    for seed, style in enumerate(text_styles(layout.__name__)):
        check(tmp_path, layout, seed, style)


# The DLMtool layout has no named columns, so it cannot be a data frame.
@pytest.mark.parametrize(
    ("layout", "container"),
    [*itertools.product(LAYOUTS[:-1], ["xlsx", "parquet", "rds"]), (fish_files.dlmtool, "xlsx")],
)
def test_any_container(tmp_path, layout, container):
    check(tmp_path, layout, 1, Style(container, titled=True, dates="serial"))


@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_the_reader_for_large_files(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(text, "FAST_FROM_BYTES", 0)
    for seed, style in enumerate(text_styles(f"large {layout.__name__}")):
        check(tmp_path, layout, seed, style)


@pytest.mark.parametrize("is_fast", [False, True])
def test_lines_are_traced_through_line_breaks_notes_and_blanks(tmp_path, monkeypatch, is_fast):
    if is_fast:
        monkeypatch.setattr(text, "FAST_FROM_BYTES", 0)
        monkeypatch.setattr(text, "BLOCK_BYTES", 64)
        monkeypatch.delattr(text.TextSheet, "_careful_body")
    path = tmp_path / "fish.csv"
    path.write_text(
        'Extract\nyear,length,note\n2000,310,"two\nlines"\n\n2000,,x\n20,330,x\n2000,350,x\n4 rows'
        " selected.\n"
    )
    means, tables = means_of(path)
    assert means.tolist() == [[2000, 330, 2]]
    assert list(tables["rejected_rows"][["line", "reason"]].itertuples(index=False)) == [
        (5, "blank, total or note row"),
        (6, "no length"),
        (7, "impossible date"),
        (9, "blank, total or note row"),
    ]
