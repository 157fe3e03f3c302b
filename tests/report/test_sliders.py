"""The sliders, in a real browser, against real runs with the config lines that they show."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.browser import chromium, faults
from support.projects import fish, one_stock, run_here, series
from support.what_if import NO_DIAGNOSTICS, real_run

from lbar.report import what_if
from lbar.report.figures import frame
from lbar.report.loaded import StockResults
from lbar.results import read_table, write_table

QUICK = NO_DIAGNOSTICS | {"models": {"ml": {"change_points": [0, 1]}}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def report_of(here, table, stock, **top):
    one_stock(here, table, QUICK | stock, renderer="pandoc", **top)
    run_here(("report_stock", "a"))
    return here / "results/reports/a.html"


def opened(browser, path, **options):
    page = browser.new_page(viewport={"width": 375, "height": 800}, offline=True, **options)
    page.goto(path.as_uri())
    return page


def check_against_a_run(page):
    """Returns the run's row of the summary."""
    tables = real_run(yaml.safe_load(page.locator(".what-if-panel pre").text_content()) or {})
    row, said = tables["status"].iloc[0], page.get_by_role("status").inner_text()
    if row["status"] == "inconclusive":
        assert said.startswith("Inconclusive")
    else:
        ratio = f"F/F{row['target_spr']:.0%} is {row['f_over_f_target']:.2f}"
        # A slider borrows the base case's spread, so one of the two may be unsure.
        verdict = re.match(rf"{ratio}: (.*) in {row['year']:.0f}", said)[1]
        assert verdict == row["status"] or "uncertain" in (verdict, row["status"])
    assert f"Z {row['z']:.2f}, M {row['m']:.2f}" in said
    assert f"Model: {row['label']}." in said
    # Read against the chart's own axes, its lines must be the run's Lc and fit.
    lengths, means = page.locator(".what-if-panel svg").all()
    at = float(lengths.locator("line.chosen").get_attribute("x1"))
    assert scale_of(lengths, "middle", "x")(at) == pytest.approx(row["lc"], abs=0.01)
    line = means.locator("polyline.chosen").get_attribute("points").split()
    heights = [float(point.split(",")[1]) + 4 for point in line]
    fitted = tables["fitted"].query("label == @row.label")["predicted"]
    assert scale_of(means, "end", "y")(heights) == pytest.approx(fitted.to_numpy(), abs=0.02)
    return row


def scale_of(chart, anchor, axis):
    labels = chart.locator(f"text[text-anchor={anchor}]", has_text=re.compile(r"^[\d.]+$")).all()
    ticks = [(float(label.get_attribute(axis)), float(label.text_content())) for label in labels]
    return np.poly1d(np.polyfit(*zip(*ticks, strict=True), 1))


@pytest.mark.slow
def test_each_slider_shows_the_answer_of_a_run_with_the_lines_shown(here, browser):
    choices = {"m": [0.35, 0.9], "linf": 90, "lc": 46, "target_spr": [0.2, 0.5]}
    table = fish(10)
    table.loc[table["year"] > 2004, "length_cm"] = (0.8 * table["length_cm"] + 8).round(1)
    path = report_of(here, table, {"what_if": choices}, formats="docx")
    assert faults(browser, path) == []
    page = opened(browser, path)
    answer, rows = page.get_by_role("status"), [check_against_a_run(page)]
    at_first = answer.inner_text()
    assert at_first.endswith("This is the base case.")
    assert page.get_by_label("M", exact=True).get_attribute("aria-valuetext") == (
        "0.2 per year, base case"
    )
    page.get_by_label("M", exact=True).focus()
    moves = {"0.35 per year": "ArrowRight", "90 cm": "Home", "46 cm": "End", "20%": "ArrowLeft"}
    for reading, key in moves.items():
        page.keyboard.press(key)
        assert page.locator(":focus").get_attribute("aria-valuetext") == reading
        rows.append(check_against_a_run(page))
        assert f"Base case: {at_first.splitlines()[0]}." in answer.inner_text()
        page.keyboard.press("Tab")
    assert len({f"{row['f_over_f_target']:.2f}" for row in rows}) == 5
    assert {row["status"] for row in rows} == {"overfishing", "uncertain"}
    page.get_by_label("M", exact=True).press("End")
    assert check_against_a_run(page)["status"] == "inconclusive"
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.get_by_role("button", name="Back to the base case").press("Enter")
    assert answer.inner_text() == at_first

    plain = opened(browser, path, java_script_enabled=False)
    assert plain.locator("input, button").count() == 0
    assert plain.locator("#fig-what-if img").is_visible()
    assert "36 combinations" in plain.locator("#what-if").inner_text()
    with zipfile.ZipFile(path.with_suffix(".docx")) as word:
        parts = [word.read(name) for name in word.namelist()]
    assert Path("results/stocks/a/figures/what-if.png").read_bytes() in parts
    assert not any(b"what-if-data" in part for part in parts)


@pytest.mark.slow
def test_means_have_no_lc_slider_and_a_refusal_stays_text(here, browser):
    path = report_of(here, series([0.6]), {"what_if": {"m": [], "linf": 45}})
    awkward = "</script><script>alert(1)</script> ``` {{< env HOME >}}\n```\n<!--"
    stored = Path("results/stocks/a/what_if.csv")
    cases = read_table(stored)
    write_table(stored, cases.assign(reason=cases["reason"] + awkward))
    html = what_if.sliders(StockResults(stored.parent))
    assert (html.count("```"), "{{<" in html) == (2, False)
    assert "Lc cannot be varied" in opened(browser, path).locator("#what-if").inner_text()
    path.write_text(f"<body>{html.removeprefix('```{=html}')}", encoding="utf-8")
    page = opened(browser, path)
    assert page.locator(".what-if-panel label").all_inner_texts() == ["Linf", "Target SPR"]
    page.get_by_label("Linf").press("Home")
    assert "a run would stop" in page.get_by_role("status").inner_text()
    assert re.fullmatch(
        f"Length at maturity .*{re.escape(awkward)}", page.locator(".notes").text_content()
    )
    assert page.locator("pre").is_hidden()


@pytest.mark.slow
def test_an_answer_that_a_run_might_not_give_says_so(here, browser):
    table = fish(5, 100).query("year != 2002 or trip % 4 == 0")
    choices = {"m": [], "linf": [], "lc": [38, 42]}
    page = opened(
        browser, report_of(here, table, {"what_if": choices}, confidentiality={"enabled": True})
    )
    assert "With an Lc of 38 cm (starred)" in page.locator("#what-if").inner_text()
    for key, is_doubtful in (("Home", True), ("End", False)):
        page.get_by_label("Lc", exact=True).press(key)
        assert ("a run may differ" in page.get_by_role("status").inner_text()) == is_doubtful
        assert ("2002 stay out" in page.locator(".notes").text_content()) == is_doubtful


def test_a_century_of_lengths_adds_under_300_kb(here, monkeypatch):
    # A fixed change costs little to fit, and gives every fit a line of its own.
    stock = {"search": {"known_changes": [1950]}, "status": {"selectivity": "knife_edge"}}
    table = fish(100, 30).eval("year = year - 90")
    table.loc[table["year"] > 1950, "length_cm"] = (0.8 * table["length_cm"] + 8).round(1)
    one_stock(here, table, QUICK | stock)
    for name, rows in real_run({}).items():
        write_table(here / f"results/{name}.csv", rows)
    results = StockResults(here / "results")
    picture = here / "picture.png"
    frame.save(what_if.draw_what_if(results).figure, picture)
    assert results("what_if")["f_over_f_target"].count() == 500
    size = len(what_if.sliders(results))
    assert size + picture.stat().st_size * 4 / 3 < 295_000
    # Longer series and larger grids are thinned.
    monkeypatch.setattr(what_if, "MOST_POINTS", 250)
    thinned = what_if.sliders(results)
    assert len(thinned) < size - 5000
    assert '"stride":2' in thinned


def test_switched_off_it_leaves_no_trace(here):
    stock = {"what_if": False, "models": {"ml": {"change_points": 0}}}
    assert "What if" not in report_of(here, series([0.6]), stock).read_text(encoding="utf-8")
