"""Each stored answer is that of a real run with the config keys stored beside it."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support.fisheries import Truth, rise_and_fall
from support.projects import fish, one_stock, problems_in, series
from support.truth import known_stock
from support.what_if import NO_DIAGNOSTICS, real_run

from lbar.audit.slices import slice_of
from lbar.config.loading import merge
from lbar.config.project import Config
from lbar.errors import InputError
from lbar.models import estimators
from lbar.results import graph

ONE_CHANGE = {"change_points": [0, 1]}
BASE_ONLY = {"m": [], "linf": [], "lc": [], "target_spr": [0.45]}
NUMBERS = ["z", "f", "f_target", "f_over_f_target", "year"]


def project(here, table, stock, what_if, **top):
    defaults = NO_DIAGNOSTICS | {"models": {"ml": ONE_CHANGE}, "what_if": BASE_ONLY | what_if}
    one_stock(here, table, merge(defaults, stock), **top)
    return real_run({})


def edit_for(case, settings):
    edit = {}
    for row in settings[~settings["is_base"]].itertuples():
        if row.value == case[row.choice]:
            lines = row.key.replace(".", ": {") + f": {row.setting}" + "}" * row.key.count(".")
            edit = merge(edit, yaml.safe_load(lines))
    return {"stocks": {"a": edit}}


def check_against_runs(tables, query="m > 0"):
    """Every M, Linf and Lc, with the targets in turn. Returns the cases."""
    cases = tables["what_if"].query(query)
    for number, (_, by_target) in enumerate(cases.groupby(["m", "linf", "lc"])):
        case = by_target.iloc[number % len(by_target)]
        edit = edit_for(case, tables["what_if_settings"])
        if case["status"] == "refused":
            with pytest.raises(InputError) as refusal:
                real_run(edit)
            assert case["reason"] in str(refusal.value)
            continue
        run = real_run(edit)
        row = run["status"].iloc[0]
        assert str(case["label"]) == str(row["label"]), edit
        # A slider borrows the base case's spread, so near a threshold one of the two may be unsure.
        verdicts = {case["status"], row["status"]}
        is_near = not case["is_base"] and verdicts - {"overfishing", "not overfishing"} == {
            "uncertain"
        }
        assert len(verdicts) == 1 or is_near, edit
        assert [*case[[*NUMBERS, "spr", "m_used", "lc_used"]]] == pytest.approx(
            [*row[[*NUMBERS, "spr", "m", "lc"]]], rel=1e-6, nan_ok=True
        ), edit
        if pd.notna(case["fit"]):
            fitted = run["fitted"].query("label == @row.label and stock == 'a'")
            fitted = fitted[fitted["series"].isin(["mean_length", "composition"])]
            drawn = tables["what_if_fits"].query("fit == @case.fit")
            columns = ["year", "observed", "predicted"]
            np.testing.assert_allclose(drawn[columns], fitted[columns], rtol=1e-6)
    return cases


def test_an_estimated_m_follows_linf_until_it_is_set(here):
    stock = {
        "life_history": {"m": None, "linf": {"value": 1, "unit": "m", "cv": 0.05}},
        "lc": {"rule": "mode", "value": None, "size_limit": 42, "inclusive": False},
    }
    tables = project(here, fish(8), stock, {"m": 0.2, "linf": 110, "lc": 46})
    cases = check_against_runs(tables, "linf == 110 or (m != 0.2 and lc == 46)")
    estimated = cases.query("m != 0.2").groupby("linf")["m_used"].first()
    assert estimated[110] < estimated[100]
    assert {*cases.query("m == 0.2")["m_used"]} == {0.2}


def test_inconclusive_unfitted_and_refused_cases_are_those_of_a_run(here):
    tables = project(here, series([0.3, 0.6], [2003]), {}, {"m": 0.7, "linf": [45, 58], "lc": 44})
    cases = check_against_runs(tables)
    assert {*cases["status"]} == {"overfishing", "inconclusive", "not fitted", "refused"}
    assert {*cases["lc"]} == {40}


def test_a_failed_model_gives_way_to_the_next(here):
    # The index falls further than the lengths explain, which takes MLCR to the bound on Z first.
    index = known_stock([0.4, 1.2], [2003], index_sd=0.02).index.values
    stock = {"models": {"mlcr": {"index": "numbers"} | ONE_CHANGE}, "search": {"z_max": 1.15}}
    table = series([0.4, 0.8], [2003]).assign(index=index)
    cases = check_against_runs(project(here, table, stock, {"linf": [112, 140]}))
    by_linf = cases.groupby("linf").first()
    assert by_linf["model"].fillna(by_linf["status"]).tolist() == ["mlcr", "ml", "undetermined"]
    assert by_linf["reason"][112].startswith("MLCR, 1 change failed")


@pytest.mark.parametrize(
    ("stock", "z_moves"),
    [
        ({"search": {"at_least_m": True}}, True),
        ({"models": {"ml": False, "effort": True}}, True),
        ({"models": {"ml": False, "effort": {"estimate_m": True}}}, False),
        ({"models": {"effort": True}, "status": {"lorenzen": True}}, False),
    ],
)
def test_m_reaches_the_fits_that_use_it(here, stock, z_moves):
    table = series([0.6, 0.3], [2003]).assign(effort=np.where(np.arange(30) < 13, 4, 1))
    cases = check_against_runs(project(here, table, stock, {"m": 0.35}))
    assert (cases["z"].nunique() > 1) == z_moves


@pytest.mark.slow
def test_a_member_of_a_complex(here):
    second = {"sources": "b", "unit": "cm", "lc": 40} | NO_DIAGNOSTICS
    second["life_history"] = {"linf": 100, "k": 0.2, "m": 0.3}
    table = fish(10)
    table.loc[table["year"] > 2004, "length_cm"] = (0.6 * table["length_cm"] + 16).round(1)
    later = series([0.6, 1.1], [1994], years=10, seed=1).eval("year = year + 10")
    later.to_csv("b.csv", index=False)
    tables = project(
        here,
        table,
        {"status": {"models": ["complex", "ml"], "selectivity": "knife_edge"}},
        {"m": 0.55, "linf": 90, "lc": 43},
        sources={"b": {"path": "b.csv"}},
        stocks={"b": second},
        complexes={"both": {"stocks": ["b", "a"], "m_factorial": False} | ONE_CHANGE},
    )
    cases = check_against_runs(tables, "(linf == 90) == (lc == 43)")
    assert {*cases["model"]} == {"msm1", "msm3"}
    assert tables["what_if"]["z"].nunique() == 8


@pytest.mark.slow
def test_the_integrated_model_with_two_sexes(here):
    sexes = {"linf": 105, "k": 0.2, "m": 0.25}, {"linf": 92, "k": 0.24, "m": 0.3}
    Truth([rise_and_fall(0.4, 0.2, years=6)], sexes=sexes).write(here)
    by_sex = {"female": sexes[0] | {"m": {"value": 0.25, "cv": 0.1}}, "male": sexes[1]}
    stock = {
        "sources": ["a", "series"],
        "lc": 48,
        "life_history": {"m": 0.27, "l_mat": 55, "sexes": by_sex},
        "models": {"ml": False, "integrated": {"index": "weight", "selectivity": "flat"}},
    }
    sources, choices = {"series": {"path": "series.csv"}}, {"m": 0.35, "linf": 110, "lc": 56}
    tables = project(here, pd.read_csv("a.csv"), stock, choices, sources=sources)
    check_against_runs(tables, "m == 0.35 and linf == 110 and lc == 56")
    # Each M and Linf has its own fit, whatever the Lc.
    assert tables["what_if"].groupby(["m", "linf"])["fit"].unique().tolist() == [[1], [2], [3], [4]]
    assert tables["what_if"]["f"].nunique() == 4


def thin_years(short_fish):
    """2002 has too few fish above the given length, and 2006 above 42 cm."""
    table = fish(8, 100)
    is_short = table.index % 5 > 0
    for year, length in ((2002, short_fish), (2006, 42)):
        table.loc[is_short & (table["year"] == year), "length_cm"] = length
    return table


@pytest.mark.slow
def test_another_lc_can_withhold_more_years_but_reveals_none(here):
    stock, rule = {"status": {"selectivity": "knife_edge"}}, {"enabled": True}
    tables = project(here, thin_years(30), stock, {"lc": [36, 45]}, confidentiality=rule)
    stored = {name: table for name, table in tables.items() if name.startswith("what_if")}
    by_lc = check_against_runs(tables).groupby("lc").first()
    observed = tables["what_if_fits"].dropna(subset="observed").groupby("fit")["year"]
    missing = [{*range(2000, 2008)} - {*observed.get_group(fit)} for fit in by_lc["fit"]]
    assert missing == [{2002}, {2002}, {2002, 2006}]
    assert "2006 are confidential" in by_lc["reason"][45]
    assert (by_lc["caution"] != "").tolist() == [True, False, False]

    # Now a run with an Lc of 36 would admit 2002, which the stored tables must not betray.
    tables = project(here, thin_years(38), stock, {"lc": [36, 45]}, confidentiality=rule)
    assert real_run({"stocks": {"a": {"lc": 36}}})["status"]["years_sampled"].item() == 8
    assert all(table.equals(tables[name]) for name, table in stored.items())


def test_default_values_are_round_and_fewer_for_slow_fits(here):
    one_stock(here, series([0.6]), NO_DIAGNOSTICS | {"life_history": {"linf": 103, "m": 0.23}})

    def values(**edit):
        settings = real_run({"stocks": {"a": edit}})["what_if_settings"]
        return settings.groupby("choice")["value"].agg(list).to_dict()

    assert values(status={"target_spr": 0.25}) == {
        "m": [0.14, 0.18, 0.23, 0.28, 0.32],
        "linf": [95, 100, 103, 110, 115],
        "lc": [40],
        "target_spr": [0.2, 0.25, 0.3, 0.4],
    }
    slow = values(models={"ml": {"change_points": 3}}, life_history={"l_mat": None})
    assert slow == {
        "m": [0.14, 0.23, 0.32],
        "linf": [95, 103, 115],
        "lc": [40],
        "target_spr": [0.3],
    }


def test_nothing_is_refitted_until_asked_for_nor_for_m_or_the_target(here, monkeypatch):
    tables = project(here, series([0.6]), {}, {"m": [0.1, 0.3], "linf": 110})
    fitted, compete = [], estimators.compete
    monkeypatch.setattr(
        estimators, "compete", lambda *arguments: fitted.append(1) or compete(*arguments)
    )
    assert (len(tables["what_if"]), len(tables["what_if_fits"]), len(fitted)) == (12, 60, 2)
    assert real_run({"stocks": {"a": {"what_if": False}}})["what_if"].empty


def test_its_settings_rerun_only_it_and_the_reports():
    def config(**stock):
        return Config.model_validate(
            {"sources": {"a": {"path": "a.csv"}}, "stocks": {"a": {"sources": "a"} | stock}}
        )

    def rerun(**stock):
        slices = (
            (slice_of(version, *job) for version in (config(), config(**stock))) for job in jobs
        )
        return [rule for (rule, _), (a, b) in zip(jobs, slices, strict=True) if a != b]

    jobs = graph.jobs(config())
    assert rerun(what_if=False) == ["vary_choices", "report_stock", "compare_stocks"]
    assert "vary_choices" not in rerun(caveats="x", name="y", diagnostics={"peels": 1})


@pytest.mark.parametrize(
    ("what_if", "named"),
    [({"target_spr": 30}, "target_spr"), ({"m": [0.1] * 8}, "m"), ({"lc": [-1]}, "lc"), (7, "")],
)
def test_bad_values_are_named(here, what_if, named):
    one_stock(here, series([0.6]), {"what_if": what_if})
    (problem,) = problems_in()[0]
    assert f"stocks.a.what_if.{named}".rstrip(".") in problem
