"""A report's sentences stay true whatever the result."""

import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT, pdf
from support.pages import JARGON, first_page, provenance, text_of
from support.projects import edit_config, fish, one_stock, run_here, series

from lbar.config.loading import load_config
from lbar.report.stock import write_stock_page
from lbar.results import Layout, read_table, write_table

LAYOUT = Layout(Path("results"))
NO_SLIDERS = {"what_if": False}


def build(key="a"):
    """The stock's summary row and the text of its report."""
    run_here(("report_stock", key), renderer="pandoc", results="results")
    text = text_of(LAYOUT.report(key).read_text(encoding="utf-8"))
    assert not re.search(r"\bnan\b|\bNone\b|\binf\b|@fig|@tbl|:::", text)
    return read_table(LAYOUT.stock(key) / "status.csv").iloc[0], text


CONFLICT = series([0.3, 0.9], [2000]).assign(effort=np.linspace(70, 10, 30))
DISAGREEING = series([0.3, 0.7], [2003]).assign(effort=np.r_[np.full(13, 10), np.full(16, 50), 1])


@pytest.mark.parametrize(
    ("table", "stock", "status", "sentences"),
    [
        (
            series([1.2]),
            {},
            "overfishing",
            [
                "Overfishing was occurring in 2019",
                "No change in Z was found",
                "Lengths cannot yet show a moderate change in fishing in the last",
                "knife edge at Lc",
            ],
        ),
        (
            series([0.6]),
            {"life_history": {"l_mat": None}},
            "unknown",
            ["is unknown, as no length at maturity", "most? The length at which the fish mature"],
        ),
        (
            DISAGREEING,
            {"life_history": {"l_mat": None}, "models": {"effort": True}},
            "unknown",
            ["The models differ on the latest Z"],
        ),
        (
            series([0.15]),
            {"life_history": {"m": 0.3}},
            "inconclusive",
            [
                "The status in 2019 is inconclusive",
                "It does not show that fishing is light",
                "is below M (0.30), so the inputs disagree",
            ],
        ),
        (
            series([1.9]),
            {"life_history": {"l_mat": 13, "m": 1.6}, "status": {"target_spr": 0.2}},
            "not overfishing",
            ["no F would bring spawning potential down to 20%", "no rate of fishing passes"],
        ),
        (
            series([0.3, 0.7], [2003]).assign(effort=np.repeat([10, 50], [13, 17])),
            {"models": {"effort": True}},
            "overfishing",
            ["same side of its limit. They share their data and assumptions", "at most 0.05"],
        ),
        (
            fish(),
            {"life_history": {"linf": 52, "l_mat": 30}},
            "not fitted",
            [
                "No model could be fitted",
                "at or above Linf (52)",
                "spread in growth",
                "larger than the growth that was given",
            ],
        ),
        (
            series([0.6], years=3),
            {},
            "not fitted",
            ["No model could be fitted", "Too few years", "More years of lengths"],
        ),
        (
            CONFLICT,
            {"models": {"effort": True, "ml": False}},
            "undetermined",
            ["fails a check", "use the ML model", "do not behave as the models need"],
        ),
        (
            CONFLICT,
            {"models": {"effort": True}, "status": {"models": ["effort", "ml"]}},
            "overfishing",
            ["failed the check effort_explains_lengths", "Here that is ML"],
        ),
        (
            DISAGREEING,
            {"models": {"effort": {"estimate_m": True}}},
            "overfishing",
            ["on different sides of its limit", "on the other side of the limit"],
        ),
    ],
    ids=[
        "no change",
        "no maturity",
        "no maturity, and Z differs",
        "Z below M",
        "no F30",
        "agreement",
        "beyond Linf",
        "too short",
        "conflict",
        "fallback",
        "disagreement",
    ],
)
def test_outcome(here, table, stock, status, sentences):
    # The sliders would refit the effort model many times over, to show nothing new.
    one_stock(here, table, stock | NO_SLIDERS if "effort" in table else stock)
    row, text = build()
    assert row["status"] == status
    assert np.isnan(row["z"]) == (status in ("not fitted", "undetermined"))
    for sentence in sentences:
        assert sentence in text
    first = first_page(LAYOUT.report("a"))
    assert JARGON.findall(first) == []
    assert "Catch advice. No advice was asked for." in first
    has_verdict = status.endswith("overfishing")
    assert ("(probability of overfishing" in first) == has_verdict
    assert ("neither shown nor ruled out" in first) != has_verdict


def test_the_first_page_owns_up_to_what_is_made_up_or_missing(here):
    life = {"m": {"value": 0.2, "assumed": True}, "b": 3}
    stock = {
        "life_history": life,
        "status": {"model_error": 0},
        "caveats": ["Take *a* t.", *"234567"],
    }
    one_stock(here, series([1.2]), stock | NO_SLIDERS, {"simulated": True})
    row, text = build()
    first = first_page(LAYOUT.report("a"))
    for words in (
        "These data are simulated",
        "Assumed, not measured for this stock: the natural death rate.",
        "no error in the method itself, so the true doubt is greater",
        f"with {row['warnings'] - 5:.0f} more: Take *a* t. 2 3 4 5 ",
    ):
        assert words in first
    assert "Warnings Take *a* t. 2 3 4 5 6 7" in text

    path = LAYOUT.stock("a") / "status.csv"
    write_table(path, read_table(path).assign(p_overfishing=np.nan, status="uncertain"))
    config = load_config([Path("config/config.yaml")])
    write_stock_page(path.parent, config, "a", provenance(config))
    source = " ".join((path.parent / "report.qmd").read_text(encoding="utf-8").split())
    assert "**It is uncertain whether overfishing was occurring in 2019.**" in source
    assert "**How sure is this?** That is not known" in source


@pytest.mark.parametrize("renderer", ["pandoc", "quarto"] if shutil.which("quarto") else ["pandoc"])
def test_the_byline_is_as_it_was_written_in_every_format(here, renderer):
    people = {"authors": ["# A. *B*", "{{< env HOME >}}"], "affiliation": "<b>R&D</b> ] @x $1$"}
    one_stock(here, series([0.6], years=3), date="1. Spring '26", formats=["pdf", "docx"], **people)
    run_here(("report_stock", "a"), renderer=renderer)
    word = zipfile.ZipFile(LAYOUT.report("a", "docx")).read("word/document.xml").decode()
    texts = text_of(LAYOUT.report("a").read_text(encoding="utf-8")), text_of(word)
    byline = "# A. *B* and {{< env HOME >}} · <b>R&D</b> ] @x $1$ · 1. Spring '26"
    for text in (*texts, pdf.page_texts(LAYOUT.report("a", "pdf"))[0]):
        assert byline in text
    # Each table stands alone, with its own alignment, and a short one is kept together.
    tables = re.findall(r"<w:tbl>.*?</w:tbl>", word, re.DOTALL)
    assert tables
    for table in tables:
        assert (table.count("<w:tbl>"), '"center"' in table) == (1, False)
        assert ("<w:tblHeader" in table, "<w:keepNext" in table) == (True, True)


def test_own_text_and_pictures_go_into_their_sections(here):
    Figure(figsize=(1, 1)).savefig("map.png")
    (here / "note.md").write_text("The panel *asked* for this.\n\n![A map.](map.png)\n")
    one_stock(here, series([0.6], years=3), {"text": {"discussion": "note.md"}})
    assert re.search("Discussion.*The panel asked for this.*A map.*References", build()[1][300:])


def test_a_broken_reference_fails_the_render(here):
    (here / "note.md").write_text("See @fig-absent.")
    one_stock(here, series([0.6], years=3), {"text": {"summary": "note.md"}})
    with pytest.raises(ValueError, match=r"broken reference.*fig-absent"):
        build()


def test_sensitivities_are_beverton_holt_under_each_assumption(here):
    table = fish()
    one_stock(
        here,
        table,
        {
            "what_if": False,
            "models": {"ml": {"change_points": 0}},
            "status": {"selectivity": "knife_edge"},
            "diagnostics": {"lc": [45], "growth": [{"linf": 90, "k": 0.3}], "m_factors": [1.5]},
        },
    )
    run_here()
    rows = read_table(LAYOUT.stock("a") / "sensitivities.csv").set_index("case")
    mean, above = table["length_cm"].mean(), table.query("length_cm >= 45")["length_cm"].mean()
    assert rows.loc["Lc 45", "z"] == pytest.approx(0.2 * (100 - above) / (above - 45))
    assert rows.loc["Linf 90, K 0.3", "z"] == pytest.approx(0.3 * (90 - mean) / (mean - 40))
    assert rows.loc["M 0.3 (+50%)", "f"] == pytest.approx(0.2 * (100 - mean) / (mean - 40) - 0.3)
    assert {"By trips", "Equal weights"} <= {*rows.index}


@pytest.mark.slow
def test_atlantic_cobia_beside_sedar_58(here, reference):
    """The worked config. Like the dissertation: a fall in mortality, and no overfishing."""
    (here / "config").mkdir()
    (here / "config/config.yaml").write_text((ROOT / "config/cobia.yaml").read_text())
    (here / "cobia").symlink_to(reference / "atlantic_cobia")
    edit_config(here, {"stocks": {"cobia": {"status": {"draws": 100}} | NO_SLIDERS}})
    row, text = build("cobia")
    assert (row["label"], row["status"]) == ("MLCR, 1 change", "not overfishing")
    # The tabled F30% is for Linf 132.4 cm; the file has 132.44.
    assert (row["z"], row["f30"]) == pytest.approx((0.3299, 0.9402), rel=3e-3)
    sedar = pd.read_csv(reference / "atlantic_cobia/sedar58_timeseries.csv").query("year <= 2011")
    ours = read_table(LAYOUT.stock("cobia") / "outside.csv").query("series == 'SEDAR 58'")
    assert ours["relative_f"].to_numpy() == pytest.approx(sedar["F.F30.ratio"].to_numpy())
    assert ours["scaled_f"].to_numpy() == pytest.approx(
        ((sedar["F.full"] - sedar["F.full"].mean()) / sedar["F.full"].std()).to_numpy()
    )
    shares = read_table(LAYOUT.stock("cobia") / "outside_shares.csv").set_index(
        ["series", "window"]
    )["share"]
    assert (
        shares["SEDAR 58", "From 1995"] == (sedar.query("year >= 1995")["F.F30.ratio"] > 1).mean()
    )
    assert shares["MLCR, 1 change"].tolist() == [0, 0, 0, 0]
    assert "Comparison with SEDAR 58" in text
