"""Tables that are read as they come, to means worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from support.tables import (
    CLASSES,
    COUNTS,
    EDGES,
    FISH,
    MEANS,
    note_codes,
    printed,
    refusal,
    text,
    wide,
)

approx = pytest.approx
IN_MM = np.arange(len(FISH)) % 3 == 0
MIXED = FISH.assign(mid=FISH["mid"] * np.where(IN_MM, 10, 1), unit=np.where(IN_MM, "mm", "cm"))
CROWD = pd.concat(
    [
        MIXED.assign(species="a", type="own", factor=1.0),
        MIXED.assign(species="b", type="own", factor=1.0, mid=MIXED["mid"] * 1.2),
        MIXED.assign(species="a", type="other", factor=1.0, mid=MIXED["mid"] * 1.1),
        # Half of the weight of each short fish lies in a second row.
        MIXED[MIXED["lower"] < 28].assign(species="a", type="own", factor=1.0),
    ]
).assign(factor=lambda table: np.where(table["lower"] < 28, 0.5, 1))


@pytest.fixture
def means(here, lbar):
    def run(content, *flags, lc=24, column="mean_length"):
        (here / "a.csv").write_text(content, encoding="utf-8")
        status, out, notes = lbar("means", "a.csv", "--lc", lc, *flags)
        assert status == 0, notes
        return printed(out, column)

    return run


@pytest.mark.parametrize(
    "words",
    [
        "Year,Length,Measure_Unit,Measure_Type,Spec_Code,SubFactor,FL,TL",
        "Año,Talla,Unidad,Tipo de medida,Especie,Factor de elevación,horquilla,LT",
        "Année,Longueur,Unité,Type de mesure,Espèce,Facteur d'élévation,à la fourche,LT",
        "Ano,Comprimento,Unidade,Tipo de comprimento,Espécie,Fator de expansão,furcal,CT",
        "Tahun,Panjang,Satuan,Jenis panjang,Nama ikan,Faktor pengali,Panjang cagak,Panjang total",
    ],
)
def test_names_in_five_languages(means, words):
    *names, fork, total = words.split(",")
    table = CROWD.assign(type=np.where(CROWD["type"] == "own", fork, total))
    columns = dict(zip(names, ["year", "mid", "unit", "type", "species", "factor"], strict=True))
    flags = "--where", "species=a", "--length-type", "fork", "--unit", "cm"
    assert means(text(table, **columns), *flags) == approx(MEANS)


@pytest.mark.parametrize(
    ("length", "label", "count"),
    [
        ("Marca de clase", "mid", "Frecuencia"),
        ("Centre de classe", "mid", "Effectif"),
        ("Classe de comprimento (cm)", "lower", "Nº de indivíduos"),
        ("Nilai tengah", "mid", "Jumlah ikan"),
        ("LMids", "mid", "count"),
        ("mid_length_cm", "mid", "count"),
        ("Length (centimetres)", "lower", "count"),
        ("talla", "mid", "ejemplares"),
    ],
)
def test_a_header_says_what_its_labels_are(means, length, label, count):
    assert means(text(CLASSES, year="year", **{length: label, count: "n"})) == approx(MEANS)


def test_a_less_usual_name_never_displaces_a_usual_one(means):
    columns = {"talla": "lower", "no_ikan": lambda table: np.arange(len(table)) % 40 + 1}
    assert means(text(FISH, year="year", length="mid", ano=1999, **columns)) == approx(MEANS)


def test_whole_labels_between_multiples_of_the_width_are_flagged(means):
    shifted = {year: mean + 1 for year, mean in MEANS.items()}
    assert means(text(CLASSES, year="year", length="mid", count="n"), lc=25) == approx(shifted)
    assert "labels_assumed" in note_codes()


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        # The last three classes are 4 wide.
        ("20,22,24,26,30,34", (21 + 23 + 25 + 28 + 32 + 36) / 6),
        ("20,22,24,26,31,36", (21 + 23 + 25 + 28.5 + 33.5 + 38.5) / 6),
        # One class is skipped.
        ("20,22,24,28,30,32", (21 + 23 + 25 + 29 + 31 + 33) / 6),
        ("20,22,24,26,28,30+", 26),
        ("20,22,24,26,28,>28", 26),
        ("<22,22,24,26,28,>=30", 26),
        ("20-21,22-23,24-25,26-27,28-29,30 and over", 26),
        ("l20,l22,l24,l26,l28,l30plus", 26),
    ],
)
def test_classes_of_a_wide_table(means, header, expected):
    assert means(f"year,{header}\n2000,9,9,9,9,9,9\n", lc=20) == approx({2000: expected})


def test_unequal_classes_given_by_their_midpoints(means):
    rows = "".join(f"{mid},9\n" for mid in (21, 23, 25, 28, 32, 36))
    assert means(f"midLength,2000\n{rows}", lc=27) == approx({2000: 32})
    assert {"classes_unequal", "lc_moved_to_edge"} <= note_codes(lc=27)


def test_the_sparse_tail_of_a_table_is_not_wider_classes(means):
    assert means("year,20,21,22,23,25,27,29\n2000,9,9,9,9,1,1,1\n", lc=25) == approx({2000: 27.5})


def test_a_few_odd_labels_join_the_class_that_holds_them(means):
    rows = "".join(f"{label},10\n" for label in range(20, 30))
    assert means(f"length,2000\n{rows}24.8,5\n", lc=20) == approx({2000: (2500 + 5 * 24.5) / 105})
    assert "labels_off_grid" in note_codes()


@pytest.mark.parametrize("by", ["species", "gear", "programme"])
def test_widths_are_those_of_the_rows_that_are_kept(means, by):
    finer = CLASSES.assign(group="b", lower=np.tile(np.arange(20, 30), 2))
    table = pd.concat([CLASSES.assign(group="a"), finer])
    content = text(table, year="year", length_class="lower", count="n", **{by: "group"})
    assert means(content, "--where", f"{by}=a") == approx(MEANS)


def test_a_year_may_have_its_own_width(means):
    finer = "".join(f"2020,{edge},10\n" for edge in range(24, 34))
    content = text(CLASSES, year="year", length_class="lower", count="n") + finer
    assert means(content) == approx(MEANS | {2020: 29})


def test_another_species_odd_classes_ask_nothing(means):
    odd = "".join(f"2018,b,{label},5\n" for label in (10, 10.5, 11, 11.5))
    content = text(CLASSES, year="year", species="a", bin="lower", count="n") + odd
    assert means(content, "--where", "species=a") == approx(MEANS)


@pytest.mark.parametrize(
    "headers",
    [
        ("X2018.03.15", "X2019.03.15"),
        ("15/03/2018", "15/03/2019"),
        ("Mar-18", "ene-19"),
        ("2018/19", "2019/20"),
        ("2018Q1", "2019Q3"),
        ("2018.25", "2019.75"),
        ("43174", "43539"),
    ],
)
def test_a_column_for_each_date(means, headers):
    rows = zip(EDGES, *COUNTS.values(), strict=True)
    lines = [("length", *headers), *rows]
    assert means("".join(",".join(map(str, line)) + "\n" for line in lines)) == approx(MEANS)


def test_dates_in_columns_give_monthly_means(means):
    content = "midLength,2011-11,2011-12\n25,1,0\n27,1,3\n"
    assert means(content, "--by", "month") == approx({2011.875: 26, 2011.95833333: 27})


def test_classes_in_a_second_row_under_a_heading(means):
    body = wide(["", *EDGES], lambda year, counts: [year, *counts])
    assert means("Year,Length" + "," * 9 + "\n" + body) == approx(MEANS)


@pytest.mark.parametrize(
    ("body", "header", "expected"),
    [
        ("25,1,0\n27,1,3\n29,1,0\n31,1,0\n33,1,0\n", "midLength,2018,2019", {2018: 29, 2019: 27}),
        ("30,25\n26,27\n22,26\n28,30\n24,\n", "2018,2019", {2018: 27, 2019: 27}),
    ],
    ids=["counts", "single fish"],
)
def test_an_lbspr_file_needs_a_header(means, body, header, expected):
    assert "lbspr_needs_header" in refusal(body).codes
    assert means(f"{header}\n{body}") == approx(expected)


def test_lbspr_raw_whose_first_year_is_the_shortest(means):
    content = "2018,2019,2020,2021\n30,25,26,27\n,27,28,29\n,29,30,31\n"
    assert means(content) == approx({2018: 30, 2019: 27, 2020: 28, 2021: 29})


def test_a_filter_leaves_a_long_tables_sample_size_whole(means):
    table = pd.concat([CLASSES.assign(part="a"), CLASSES.assign(part="b")])
    content = text(table, year="year", part="part", bin="lower", count="n", Nsamps=30)
    expected = {2018: 30 * 128 / 150, 2019: 30 * 106 / 137}
    assert means(content, "--where", "part=a", column="n") == approx(expected)


def test_samples_of_proportions_weigh_as_their_sizes(means):
    content = "year,month,n,24,26,28\n2000,1,90,0.5,0.5,0\n2000,7,10,0,0.5,0.5\n"
    assert means(content) == approx({2000: 0.9 * 26 + 0.1 * 28})
    assert means(content, column="n") == approx({2000: 100})


def test_a_repeated_id_drops_only_the_same_fish(means):
    rows = "2000,1,F,30\n2000,1,F,30\n2000,2,F,40\n2000,2,M,40\n2000,3,F,50\n2000,3,F,60\n"
    assert means(f"year,fish_id,sex,length\n{rows}") == approx({2000: 44})
    assert "record_id_shared" in note_codes()


def test_ids_that_start_again_drop_no_fish(means):
    content = text(FISH, year="year", length="mid", fish_id=lambda table: np.arange(len(table)) % 9)
    assert means(content) == approx(MEANS)


@pytest.mark.parametrize(
    ("content", "code", "named"),
    [
        ("year,length\n2000,30\n,31\n,32\n2001,33\n,34\n,35\n", "filled_only_once", "line 3"),
        ("year,20,22,24,26 or so\n2000,1,2,3,4\n", "header_not_a_label", "26 or so"),
        ("year,[2;4),[4;6),[6;8),[8;9\n2000,1,2,3,4\n", "header_not_a_label", "[8;9"),
        ("length,2018,2019,2020*\n20,1,2,3\n22,1,2,3\n", "header_not_a_label", "2020*"),
        ("length,2018,2018.1\n20,1,2\n22,1,2\n", "header_repeated", "2018"),
        ("2.018E+03,2.019E+03\n" + "30,31\n28,35\n" * 3, "no_header", "a.csv"),
        ("age,2018,2019\n1,5,6\n2,4,3\n", "table_by_age", "a.csv"),
        ("year,20,22,24\n2000,1,2,3\n2000,1,2,4\n", "year_and_class_repeated", "Line 3"),
        (",2018,2019\n1,1,40\n2,30,2\n3,55,0\n4,9,1\n", "rows_or_classes", "a.csv"),
        ("2018,30\n2018,31\n2018,35\n2019,33\n2019,32\n", "no_header", "a.csv"),
    ],
)
def test_what_cannot_be_accounted_for_is_refused(here, content, code, named):
    problem = refusal(content)
    assert problem.code == code
    assert named in problem


def test_age_compositions_are_refused_as_such(here):
    content = "Yr,Fleet,Sex,Lbin_lo,Lbin_hi,Nsamp,1,2,3\n2000,1,0,-1,-1,9,1,2,3\n"
    assert "age compositions" in refusal(content)


@pytest.mark.parametrize(
    "header",
    [
        "20,22,24,20.1,22.1,24.1",
        "20,20.1,22,22.1,24,24.1",
        "20.0,22.0,24.0,20.1,22.1,24.1",
        "20...2,22...3,24...4,20...5,22...6,24...7",
    ],
)
def test_classes_that_are_there_twice_are_added(means, header):
    assert means(f"year,{header}\n2000,1,1,1,1,1,1\n", lc=20) == approx({2000: 23})
    assert "sexes_added" in note_codes()
