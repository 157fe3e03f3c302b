"""The same fish give the same means however they are saved."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fish_files
from support.fish_files import DATE_STYLES, LAYOUTS, Style
from support.means import means_of

from lbar.core import files
from lbar.ingest.containers import text
from lbar.ingest.containers import text as arrow_text

TEXT_STYLE = {
    "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    "separator": st.sampled_from([",", ";", "\t", "|"]),
    "newline": st.sampled_from(["\n", "\r\n", "\r"]),
    "dates": st.sampled_from(list(DATE_STYLES)),
    "shouting": st.booleans(),
    "padded": st.booleans(),
    "titled": st.booleans(),
}


def check(layout, seed, style):
    fish = fish_files.sample(seed)
    with files.scratch_folder() as folder:
        means, _ = means_of(fish_files.write(folder, layout, fish, style))
    assert means == pytest.approx(fish_files.expected_means(fish), rel=1e-10)


@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    seed=st.integers(0, 1000),
    style=st.builds(Style, st.sampled_from(["csv", "gzip"]), **TEXT_STYLE),
)
def test_any_style_of_text(layout, seed, style):
    check(layout, seed, style)


# The DLMtool layout has no named columns, so it cannot be a data frame.
@pytest.mark.parametrize(
    ("layout", "container"),
    [*itertools.product(LAYOUTS[:-1], ["xlsx", "parquet", "rds"]), (fish_files.dlmtool, "xlsx")],
)
def test_any_container(layout, container):
    check(layout, 1, Style(container, titled=True, dates="serial"))


@given(
    layout=st.sampled_from(LAYOUTS[:4]),
    seed=st.integers(0, 1000),
    style=st.builds(Style, **TEXT_STYLE),
)
def test_the_reader_for_large_files(layout, seed, style):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "FAST_FROM_BYTES", 0)
        check(layout, seed, style)


@pytest.mark.parametrize("is_fast", [False, True])
def test_lines_are_traced_through_line_breaks_notes_and_blanks(tmp_path, monkeypatch, is_fast):
    if is_fast:
        monkeypatch.setattr(text, "FAST_FROM_BYTES", 0)
        monkeypatch.setattr(arrow_text, "BLOCK_BYTES", 64)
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
