"""The confidentiality rule is on wherever restricted data name businesses. Data are simulated."""

import itertools

import pandas as pd
import pytest
from support.projects import edit_config, fish, one_stock, prepared, problems_in, run_here

import lbar
from lbar.errors import InputError
from lbar.ingest.identities import column_to_count
from lbar.workflow.project import Project


def with_one_vessel_in_2002():
    table = fish(4)
    table.loc[table["year"] == 2002, "vessel_name"] = "SECRET0"
    return table


@pytest.mark.parametrize(
    ("source", "rule", "years"),
    [
        ({}, {}, [2002]),
        ({"access": "public"}, {}, []),
        ({}, {"enabled": False}, []),
        ({"access": "public"}, {"enabled": True}, [2002]),
        ({"access": "public"}, {"sources": "a"}, [2002]),
    ],
)
def test_the_rule_follows_access_unless_it_is_set(here, source, rule, years):
    one_stock(here, with_one_vessel_in_2002(), source=source, confidentiality=rule)
    assert prepared().withheld.tolist() == years


def test_the_workflow_and_a_notebook_settle_the_rule_alike(here):
    one_stock(here, with_one_vessel_in_2002(), {"diagnostics": False}, confidentiality={})
    assert Project(["config/config.yaml"], {}, None).config.confidentiality.sources == ["a"]
    means = lbar.assess().stocks["a"].tables["mean_lengths"]
    assert means["year"][means["withheld"]].tolist() == [2002]
    one_stock(here, with_one_vessel_in_2002().drop(columns="vessel_name"), confidentiality={})
    assert Project(["config/config.yaml"], {}, None).config.confidentiality.enabled is False


@pytest.mark.slow
def test_a_survey_is_refused_until_it_is_public_and_then_lends_no_vessel(here):
    fish(5).assign(vessel_name="RV Simulated").to_csv("survey.csv", index=False)
    table = with_one_vessel_in_2002()
    table.loc[table.index[table["year"] == 2002][::2], "vessel_name"] = "SECRET1"
    one_stock(
        here,
        table,
        {"sources": "survey"},
        sources={"survey": {"path": "survey.csv"}},
        confidentiality={},
    )
    (problem,) = problems_in()[0]
    assert (problem.code, "access: public" in problem) == ("all_years_confidential", True)
    edit_config(here, {"sources": {"survey": {"access": "public"}}})
    edit_config(here, {"stocks": {"a": {"sources": ["survey", "a"]}}})
    assert prepared().withheld.tolist() == [2002]


def test_a_logbook_withholds_the_year_of_its_two_vessels(here):
    rows = [(year, boat, 5) for year in range(2000, 2004) for boat in "ABC"]
    del rows[3]
    pd.DataFrame(rows, columns=["year", "license", "catch"]).to_csv("log.csv", index=False)
    lengths = fish(4).drop(columns="vessel_name")
    one_stock(
        here,
        lengths,
        {"sources": ["a", "log"]},
        sources={"log": {"path": "log.csv"}},
        confidentiality={},
    )
    means = prepared()
    assert means.withheld.tolist() == [2001]
    assert means.sample.observed.series["catch"].dropna().to_dict() == {
        2000: 15,
        2002: 15,
        2003: 15,
    }


def with_table_by_vessel(folder, table, **stock):
    table.to_csv("log.csv", index=False)
    lengths = fish(4, 120).drop(columns="vessel_name").assign(gear=["line", "trap"] * 240)
    sources = {"log": {"path": "log.csv"}}
    one_stock(
        folder, lengths, {"sources": ["a", "log"], **stock}, sources=sources, confidentiality={}
    )


LOGBOOK = pd.DataFrame(
    itertools.product(range(2000, 2004), "ABC", ["line", "trap"]),
    columns=["year", "vessel", "gear"],
)


@pytest.mark.slow
def test_a_gear_that_one_vessel_landed_is_withheld_where_its_catch_would_show(here):
    table = LOGBOOK.query("not (year == 2002 and gear == 'trap' and vessel != 'A')").assign(catch=5)
    with_table_by_vessel(here, table, models={"integrated": {"index": "none"}})
    run_here(("compute_mean_lengths", "a"))
    assert pd.read_csv("results/stocks/a/mean_lengths.csv").query("withheld")["year"].tolist() == [
        2002
    ]


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (LOGBOOK.assign(cpue=1.5), "index_by_vessel"),
        (LOGBOOK[::6].drop(columns="gear").assign(effort=9), "all_years_confidential"),
    ],
)
def test_no_single_vessels_catch_rate_or_effort_is_shown(here, table, code):
    with_table_by_vessel(here, table)
    with pytest.raises(InputError) as refusal:
        prepared()
    assert refusal.value.problems[0].code == code


def test_columns_of_businesses_are_told_from_columns_about_them():
    named = ["Vessel ID", "OFFICIAL_VESSEL_NAME", "boat", "Ship", "LICENSE", "permit_no", "CFR"]
    named += ["PURCHASING_DEALER_CODE1", "Nombre del barco", "gulf_permit_number", "buyer"]
    others = ["NBR_VESSELS", "vessel_type", "boat length", "LIC_AGENCY", "public", "fishery"]
    others += ["PURCHASING_DEALER_STATE_CODE1", "ownership", "comments"]
    assert [name for name in named + others if column_to_count([name], one_cell) == 0] == named
    cells = {0: ["x", "y"], 1: ["x", "y"], 2: ["", "NA"]}
    assert column_to_count(["dealer", "license", "vessel"], cells.get) == 1


def one_cell(position):
    return ["x"]
