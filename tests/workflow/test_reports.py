"""The example's pages and figures, and the same made again from altered tables."""

import re
import shutil

import numpy as np
import pytest
from support import pdf
from support.browser import chromium
from support.figures import clipped
from support.pages import JARGON, copy_jittered, first_page, provenance, text_of, write_many_stocks

from lbar.config.loading import load_config
from lbar.report import sentences
from lbar.report.figures import data, frame, status
from lbar.report.loaded import StockResults
from lbar.report.rendering import render
from lbar.report.stock import write_complex_page, write_stock_page
from lbar.results import Layout, read_table, write_table

pytestmark = [pytest.mark.xdist_group("example"), pytest.mark.slow]
RENDERERS = ["pandoc", "quarto"] if shutil.which("quarto") else ["pandoc"]


def edit(path, change):
    write_table(path, change(read_table(path)))


def widened(table):
    """Upper ends that grow down the table, to 10,000 times what they were."""
    ends = table.filter(regex="upper$").columns
    table[ends] = table[ends].mul(np.geomspace(1, 1e4, len(table)), axis=0)
    return table


def test_no_first_page_needs_a_scientist(example):
    pages = {
        path.name: first_page(example / f"results/reports/{path.name}.html")
        for path in (example / "results/stocks").iterdir()
    }
    # The analyst's own caveat is left as it was written.
    assert JARGON.findall(pages.pop("blue_shark")) == ["Linf", "Z"]
    assert {key: JARGON.findall(text) for key, text in pages.items()} == {key: [] for key in pages}
    assert all(("are simulated" in text) == key.startswith("sim_") for key, text in pages.items())
    assert "lengths, the catch and an index of abundance." in pages["sim_hind"]
    assert re.search(
        r"\(ACL\) is \d+ t for 2021.* under the ABC because the stock", pages["sim_hind"]
    )
    assert "lengths and an index of abundance." in pages["sim_jack"]


def test_two_answers_to_one_question_stand_together_with_the_reason(example):
    text = text_of((example / "results/reports/sim_grouper.html").read_text(encoding="utf-8"))
    assert "The sliders ask something else" in text
    assert re.search(r"Linf 810 \(-10%\) 0\.83 uncertain 1\.1[78] uncertain", text)


@pytest.mark.parametrize("key", ["blacktip_grouper", "sim_jack", "sim_hind", "sim_reef"])
def test_no_figure_clips_even_a_wild_interval(example, tmp_path, monkeypatch, key):
    config = load_config([example / "config/config.yaml"])
    clipped_marks = {}
    is_stock = key in config.stocks
    source = example / "results" / ("stocks" if is_stock else "complexes") / key
    folder = shutil.copytree(source, tmp_path / key, ignore=shutil.ignore_patterns("figures"))
    for name in ("status_by_year", "z_by_year", "population", "fleet_selectivity", "simulation"):
        path = folder / f"{name}.csv"
        if path.exists():
            edit(path, widened)
    monkeypatch.setattr(
        frame, "save", lambda figure, path: clipped_marks.update({path.name: clipped(figure)})
    )
    (write_stock_page if is_stock else write_complex_page)(folder, config, key, provenance(config))
    assert clipped_marks == {path.name: [] for path in source.glob("figures/*.png")}


def test_a_year_with_no_limit_is_blank_and_marked(example, tmp_path):
    folder = tmp_path / "hind"
    copy_jittered(example / "results/stocks/sim_hind", folder, 1)
    table = read_table(folder / "status_by_year.csv")
    table.loc[table["year"].isin([1991, 1992, 1994]), table.filter(like="f_over_f").columns] = 0
    write_table(folder / "status_by_year.csv", table)
    picture = status.draw_status(StockResults(folder))
    (axes,) = picture.figure.axes
    line, lone = (line.get_xydata() for line in axes.lines[:2])
    assert line[np.isnan(line[:, 1]), 0].tolist() == [1991, 1992, 1994]
    assert lone[:, 0].tolist() == [1993]
    assert [span.get_x() + 0.5 for span in axes.patches] == [1991, 1992, 1994]
    assert "There is no limit in years" in picture.caption
    assert "in 1993 to" in picture.alt


def test_a_mistyped_fish_is_left_out_of_a_histogram_and_said_to_be(example, tmp_path):
    folder = tmp_path / "jack"
    copy_jittered(example / "results/stocks/sim_jack", folder, 1)
    assert "not drawn" not in data.draw_lengths(StockResults(folder)).caption
    table = read_table(folder / "length_frequencies.csv")
    table.loc[0, ["lower", "upper", "abundance"]] = 900, 902, 1
    write_table(folder / "length_frequencies.csv", table)
    for picture in (
        draw(StockResults(folder)) for draw in (data.draw_lengths, data.draw_histograms)
    ):
        assert picture.figure.axes[0].get_xlim()[1] < 150
        assert (clipped(picture.figure), "are not drawn" in picture.caption) == ([], True)


@pytest.mark.parametrize("renderer", RENDERERS)
@pytest.mark.parametrize("key", ["stocks/sim_jack", "stocks/sim_hind", "complexes/sim_reef"])
def test_the_pdfs_pages_are_filled(example, tmp_path, key, renderer):
    (path,) = render(example / "results" / key, {"pdf": tmp_path / "a.pdf"}, renderer, 120)
    assert max(pdf.blank_shares(path)[:-1]) < 0.5
    assert pdf.stranded(path) == []
    if key.startswith("stocks"):
        first, second, *_ = pdf.page_texts(path)
        assert ("Figure 1" in " ".join(first.split()), JARGON.findall(first)) == (True, [])
        assert second.split()[:2] == ["Technical", "summary"]


def advised(results):
    return f"ABC {results.status['fish']:,.0f} t in 2026" if results.key.endswith("0") else ""


@pytest.fixture(scope="module")
def many(example, tmp_path_factory):
    """The summary of 100 stocks, the folder of their comparison, and what its figures clip."""
    folder = tmp_path_factory.mktemp("many")
    clipped_marks = []
    save = frame.save
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sentences, "advice_in_brief", advised)
        patch.setattr(
            frame,
            "save",
            lambda figure, path: clipped_marks.extend(save(figure, path) or clipped(figure)),
        )
        summary = write_many_stocks(example, folder, 100)
    return summary.infer_objects(), Layout(folder).page("comparison"), clipped_marks


def test_the_comparisons_figures_clip_nothing(many):
    assert many[0]["f_over_f30_upper"].max() > 20
    assert many[2] == []


@pytest.mark.parametrize("renderer", RENDERERS)
def test_a_hundred_stocks_in_the_pdf(many, tmp_path, renderer):
    (path,) = render(many[1], {"pdf": tmp_path / "a.pdf"}, renderer, 120)
    assert max(pdf.blank_shares(path)[:-1]) < 0.5
    assert pdf.stranded(path) == []
    pages = pdf.page_texts(path)
    assert "Stock Status Probability" in pages[1]
    assert [len(re.findall(rf"Jack {n}\b", "".join(pages))) for n in range(4, 100, 5)] == [3] * 20


@pytest.fixture(scope="module", params=RENDERERS)
def comparison(many, tmp_path_factory, request):
    """A browser, and the comparison of 100 stocks."""
    folder = tmp_path_factory.mktemp("reports")
    (path,) = render(many[1], {"html": folder / "index.html"}, request.param, 120)
    with chromium() as browser:
        yield browser, path


def opened(comparison, **options):
    page = comparison[0].new_page(offline=True, **options)
    page.goto(comparison[1].as_uri())
    return page


def shown(page, table="status"):
    """The keys of the stocks that can be seen in a table, from the top."""
    links = page.locator(f"#tbl-{table} tbody tr:visible a")
    return links.evaluate_all("all => all.map(a => a.getAttribute('href').slice(0, -5))")


def heading(page, table, name):
    return page.locator(f"#tbl-{table}").get_by_role("button", name=name, exact=True)


@pytest.mark.parametrize(
    ("table", "name", "column"),
    [
        ("status", "F/F30%", "f_over_f_target"),
        ("status", "90% interval", "f_over_f_target_lower"),
        ("status", "Probability of overfishing", "p_overfishing"),
        ("quality", "Fish from Lc up", "fish"),
        ("advice", "Catch advice", "fish"),
    ],
)
def test_numbers_sort_as_numbers_with_blanks_last(many, comparison, table, name, column):
    page, values = opened(comparison), many[0].set_index("stock")[column].round(2)
    for sign, order in ((1, "ascending"), (-1, "descending")):
        heading(page, table, name).click()
        seen = (sign * values[shown(page, table)]).fillna(np.inf)
        assert len(seen) == (10 if table == "advice" else 100)
        assert (seen.cummax() <= seen + 0.011).all()
        (marked,) = page.locator("[aria-sort]").all()
        assert (marked.get_attribute("aria-sort"), marked.inner_text()) == (order, name)


def test_the_keyboard_sorts_and_filters(comparison):
    page = opened(comparison)
    page.get_by_label("Find a stock").focus()
    page.keyboard.type("MEROU 5")
    page.keyboard.press("Tab")
    for key in ("Tab", "Tab", "Enter", "Space"):
        page.keyboard.press(key)
    assert shown(page) == [f"s{n}" for n in (95, 85, 75, 65, 55, 50, 45, 35, 25, 15, 5)]
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    assert page.locator("[aria-sort]").all_inner_texts() == ["Status"]


def test_the_filters_hold_for_every_table(many, comparison):
    page, summary = opened(comparison, viewport={"width": 375, "height": 800}), many[0]
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    page.get_by_label("With the status").select_option("overfishing")
    over = summary[summary["status"] == "overfishing"]
    assert shown(page) == shown(page, "models") == shown(page, "quality") == list(over["stock"])
    page.get_by_label("Find a stock").fill("grunt")
    grunts = list(over["stock"][over["name"].str.startswith("Grunt")])
    assert shown(page) == grunts
    assert f"{len(grunts)} of 100 stocks" in page.get_by_role("status").inner_text()
    page.get_by_label("Find a stock").fill("(.*")
    assert shown(page) == []
    page.get_by_label("Find a stock").fill("")
    page.get_by_label("With the status").select_option("any")
    assert (len(shown(page)), page.get_by_role("status").inner_text()) == (100, "")


def test_the_comparison_is_whole_without_scripts(comparison):
    page = opened(comparison, java_script_enabled=False)
    assert page.locator("#tbl-status tbody tr:visible").count() == 100
    assert page.locator("input, select, button").count() == 0
