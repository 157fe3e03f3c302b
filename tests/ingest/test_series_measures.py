"""Errors are never indices, and unlike measures are never added. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lbar.config.source import Reading
from lbar.core.messages import Notes
from lbar.data.observations import gather_series_alone
from lbar.drafting.flags import observe, read_files
from lbar.errors import InputError
from lbar.ingest.reading import read_source

INDEX = np.array([4, 3, 2.5, 1.5, 2, 1])
CV = np.array([0.2, 0.22, 0.21, 0.2, 0.25, 0.2])
SE, LOG_SE = INDEX * CV, np.sqrt(np.log1p(CV**2))
LOWER, UPPER = (INDEX * np.exp(z * LOG_SE) for z in (-1.96, 1.96))


def table(columns):
    return pd.DataFrame({"year": range(2011, 2017)} | columns).to_csv(index=False)


def read(files, **flags):
    for name, text in files.items():
        Path(name).write_text(text.replace("|", "\n"), encoding="utf-8")
    paths = [Path(name) for name in files]
    settings, sources = read_files(paths, flags, for_series=True)
    return gather_series_alone(settings, sources, Notes()).catch_and_indices


def question(files):
    with pytest.raises(InputError) as refusal:
        read(files)
    return refusal.value.problems[0].code


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": {"est": INDEX, "lwr": LOWER, "log_est": np.log(INDEX), "se": LOG_SE}},
        {
            "a.csv": {
                "Estimate": INDEX,
                "Std..Error.for.Estimate": SE,
                "Std..Error.for.ln.Estimate.": LOG_SE,
            }
        },
        {"a.csv": {"Estimate_metric_tons": INDEX, "SD_log": LOG_SE, "SD_mt": SE}},
        {"index.csv": {"est": INDEX, "lwr": LOWER, "upr": UPPER, "se": LOG_SE}},
        {"index.csv": {"BIOMASS_MT": INDEX, "BIOMASS_VAR": SE**2}},
        {"a.csv": {"Nominal CPUE": INDEX + 1, "Standardized index": INDEX, "C.V.": CV}},
        {"a.csv": {"cpue": INDEX, "cpue_sd": SE}},
        {"a.csv": {"cpue": INDEX, "lower": LOWER, "upper": UPPER}},
        {"a.csv": {"cpue": INDEX, "q2.5": LOWER, "q97.5": UPPER}},
        {"a.csv": {"cpue": INDEX, "cpue_lb": LOWER, "cpue_ub": UPPER}},
        {"a.csv": {"cpue": INDEX, "L90": INDEX - 1.645 * SE, "U90": INDEX + 1.645 * SE}},
        {"a.csv": {"cpue": INDEX}, "b.csv": {"cv": CV}},
        {"a.csv": {"cpue": INDEX}, "b.csv": {"se": SE}},
        {"a.csv": {"cpue": INDEX}, "b.csv": {"lwr": LOWER, "upr": UPPER}},
        {"trawl_cpue.csv": {"cpue": INDEX}, "trawl_cpue_se.csv": {"cpue": SE}},
    ],
    ids=lambda files: " ".join(name for columns in files.values() for name in columns),
)
def test_any_form_of_error_gives_one_index_with_its_cv(here, files):
    indices = read({name: table(columns) for name, columns in files.items()}).indices
    assert indices["value"].tolist() == pytest.approx(INDEX)
    assert indices["cv"].tolist() == pytest.approx(CV, rel=1e-3)


def test_rows_of_errors_in_a_long_table_are_refused_but_countries_are_no_errors(here):
    assert question({"a.csv": "year,statistic,cpue|2011,mean,4|2011,cv,0.2"}) == "errors_in_rows"
    assert read({"a.csv": "year,country,catch|2011,SE,4|2011,NO,2"}).catch["value"].sum() == 6


@pytest.mark.parametrize(
    ("files", "code"),
    [
        ({"a.csv": table({"cpue": INDEX, "se": LOG_SE})}, "which_se_scale"),
        ({"a.csv": table({"cpue": INDEX, "cpue_std": SE})}, "index_or_error"),
        ({"a.csv": table({"cpue": INDEX, "cpue_zqv": CV})}, "index_or_error"),
        ({"a.csv": table({"catch": INDEX}), "b.csv": table({"cv": CV})}, "errors_unmatched"),
        ({"a.csv": table({"index": INDEX}), "cpue_sd.csv": table({"cpue": SE})}, "errors_unnamed"),
        ({"a.csv": "year,gear,zqv,catch|2011,a,Pounds,9|2011,b,Fish,5"}, "numbers_beside_weights"),
        ({"a.csv": "year,area,zqv,catch|2011,a,t,9|2011,b,n,5"}, "numbers_beside_weights"),
        ({"a.csv": "year,gear,catch|2011,a (t),9|2011,b (numbers),5"}, "numbers_beside_weights"),
        ({"a.csv": "year,gear,zqv,catch|2011,a,kg,9|2011,b,boxes,5"}, "catch_units_unknown"),
        ({"a.csv": "year,gear,measure,catch|2011,a,W,9|2011,b,N,5"}, "catch_units_unknown"),
        ({"a.csv": "year,gear,catch_lb,catch_n|2011,a,9,|2011,b,,5"}, "numbers_beside_weights"),
        ({"catch.csv": "year,com_wt,rec_n|2011,9,5"}, "which_catch_unit"),
        ({"a.csv": "year,catch_t|2011,9", "b.csv": "year,catch|2012,8"}, "which_catch_unit"),
    ],
)
def test_what_could_be_read_two_ways_is_asked(here, files, code):
    assert question(files) == code


def test_a_column_of_measures_under_any_name_converts_the_catch(here):
    text = "year,gear,zqv,catch|2011,a,Kilograms,9|2011,b,Fish,5"
    assert read({"a.csv": text}, fish_weight=["2"]).catch["value"].tolist() == [9, 10]
    text = "year,gear,catch_kg,catch_n|2011,a,9,3|2011,b,0,5"
    assert read({"a.csv": text}, fish_weight=["2"]).catch["value"].tolist() == [9, 10]


@pytest.mark.parametrize(
    "text",
    [
        "year,catch,,|2011,5,,|2012,6,,|2013,7,,",
        "year,catch,,|2011,5,,revised|2012,6|2013,7,,18|,,,from the 2014 report",
    ],
)
def test_blank_columns_change_no_catch(here, text):
    assert read({"a.csv": text}).catch["value"].tolist() == [5, 6, 7]


def test_a_unit_on_the_first_row_alone_is_asked_about(here):
    files = {"a.csv": "year,catch,unit|2011,5,t|2012,6,|2013,7,"}
    assert question(files) == "which_catch_unit"
    catch = read(files, catch_unit="t").catch
    assert catch[["value", "unit"]].to_numpy().tolist() == [[5, "t"], [6, "t"], [7, "t"]]


def test_a_unit_in_a_gears_label_leaves_its_index_as_it_is(here):
    indices = read({"a.csv": "year,gear,cpue|2011,trawl (kg),5|2012,trawl (kg),6"}).indices
    assert indices["value"].tolist() == [5, 6]


def test_a_large_file_of_tabs_is_refused_if_some_rows_were_typed_with_spaces(here):
    rows = ["2011\ttrawl\t50"] * 3000 + ["2011 trawl 70"] * 1000
    Path("a.txt").write_text("\n".join(["year\tgear\tlength_cm", *rows]))
    with pytest.raises(InputError) as refusal:
        read_source({"a.txt": Path("a.txt")}, Reading())
    assert refusal.value.problems[0].code == "ragged_row"
    assert question({"a.csv": "year\tTotal catch|2011 5|2012\t6|2013   7"}) == "ragged_row"
    assert question({"a.csv": "year catch|2011\t5|2012\t6|2013\t7"}) == "which_series"


def test_seasons_that_no_year_links_are_not_averaged_into_one_index(here):
    text = "year,quarter,cpue|2011,1,4|2011,2,5|2012,1,4|2012,2,5|2013,3,1|2013,4,2|2014,3,1"
    assert question({"a.csv": text}) == "index_seasons_unlinked"


BY_GEAR = "year,gear,catch|2011,trap,4|2011,line,5|2012,trap,3|2012,line,7|2013,trap,2|2013,line,4"


@pytest.mark.parametrize("name", ["Todas las artes", "Jumlah", "Gesamt"])
def test_a_total_in_another_language_is_not_added(here, name):
    totals = read({"a.csv": f"{BY_GEAR}|2013,{name},6"}).by_year()["catch"]
    assert totals.tolist() == [9, 10, 6]


@pytest.mark.parametrize(
    ("files", "code"),
    [
        ({"a.csv": f"{BY_GEAR}|2013,region,6"}, "possible_total"),
        ({"a.csv": f"{BY_GEAR}|2012,TAC,20|2013,TAC,20"}, "limit_among_gears"),
        (
            {"cpue.csv": table({"cpue": INDEX}), "cpue_uncertainty.csv": table({"cpue": CV})},
            "index_like_errors",
        ),
    ],
)
def test_what_may_be_no_catch_or_index_is_a_question(here, files, code):
    assert question(files) == code


@pytest.mark.parametrize(("errors", "cvs"), [(SE, CV), (np.full(6, 0.2), np.full(6, 0.2))])
def test_a_file_of_errors_for_several_indices_is_read_on_its_own_scale(here, errors, cvs):
    values = table({"trawl": INDEX, "line": INDEX[::-1]})
    files = {"cpue.csv": values, "cpue_se.csv": table({"trawl": errors, "line": errors[::-1]})}
    indices = read(files).indices
    assert indices[indices["gear"] == "trawl"]["cv"].tolist() == pytest.approx(cvs, rel=0.02)


def test_choosing_a_gears_lengths_leaves_the_integrated_model_the_whole_catch(here):
    Path("lengths.csv").write_text(
        "year,gear,length_cm\n2011,line,40\n2011,line,44\n2011,trap,30\n"
    )
    Path("catch.csv").write_text("year,gear,catch\n2011,line,3\n2011,trap,4\n")
    paths = [Path("lengths.csv"), Path("catch.csv")]
    _, observed = observe(paths, {"where": ["gear=line"]}, Notes(), models={"integrated": {}})
    assert observed.lengths["length"].tolist() == [40, 44]
    assert observed.series["catch"].tolist() == [7]


def test_effort_is_added_over_seasons_but_not_over_gears(here):
    def series_of(split, first, second):
        rows = f"2011,{first},3,10\n2011,{second},4,30\n2012,{first},5,20\n2012,{second},6,5\n"
        Path("a.csv").write_text(f"year,{split},catch,effort\n{rows}")
        settings, sources = read_files([Path("a.csv")], {}, for_series=True)
        return gather_series_alone(settings, sources, Notes()).series

    assert series_of("quarter", 1, 2)["effort"].tolist() == [40, 25]
    assert "effort" not in series_of("gear", "line", "trap")
