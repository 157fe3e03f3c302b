"""The invented catch, index and life-history files in cases/series, against their right values."""

import json
from pathlib import Path

import pytest
from support.projects import prepared
from support.series import has_message, record_messages
from support.tables import flags_in

from lbar.config.loading import load_config

FOLDER = Path(__file__).with_name("cases") / "series"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
# No flag can mend these.
REFUSED = {"year_2107.csv", "ss_seasons_as_years.ss"}
NOTES = {
    "landings_discards.csv": "discards_all_die",
    "small_fleet_gaps.csv": "small_gear_missing",
    "ss_bycatch_fleet.ss": "bycatch_missing",
}


@pytest.fixture
def start(here, lbar, monkeypatch):
    def made(case, *more):
        files = [FOLDER / name for name in case["files"]]
        flags = [FOLDER / word if word.endswith(".csv") else word for word in case["args"]]
        status, out, said = lbar("init", "new", "--from", *files, *flags, *more)
        if not status:
            monkeypatch.chdir(here / "new")
        return status, " ".join((out + said).split())

    return made


def stock_and_data():
    ((key, stock),) = load_config([Path("config/config.yaml")]).stocks.items()
    return stock, prepared(key).sample.observed


def case_of(name):
    return next(case for case in CASES if case["files"][-1] == name)


def test_one_sample_with_no_year_has_its_mean(lbar):
    case = case_of("one_sample.csv")
    _, out, said = lbar("means", FOLDER / "one_sample.csv", *case["args"])
    assert float(out.split()[1].split(",")[1]) == pytest.approx(
        case["mean_of_the_one_sample"], abs=1e-3
    )
    assert case["refusal_names"] in said


@pytest.mark.parametrize(
    "case",
    [case for case in CASES if case["command"] == "init"],
    ids=lambda case: case["files"][-1],
)
def test_case(case, start, monkeypatch):
    messages = record_messages(monkeypatch)
    status, said = start(case)
    right = {name: case[name] for name in ("catch", "index", "index_cv") if name in case}
    if case["files"][-1] in REFUSED:
        assert (status, case["refusal_names"] in said) == (2, True), said
        assert not {" ".join(fix) for fix in flags_in(said)} & {" ".join(case["args"][-2:])}
        return
    if status:
        assert (status, case["refusal_names"] in said) == (2, True), said
        status, said = start(case, *flags_in(said)[0])
    assert status == 0, said
    if code := NOTES.get(case["files"][-1]):
        assert has_message(messages, code)
    stock, observed = stock_and_data()
    for name, values in right.items():
        by_year = observed.series[name].dropna().rename(index="{:g}".format)
        assert by_year.to_dict() == pytest.approx(values)
    for name, value in case.get("life_history", {}).items():
        assert getattr(stock.life_history, name).value == value
    if "note" in case and not right and "refusal_names" in case:
        assert case["refusal_names"] in said


def test_two_fleets_indices_stay_apart(start):
    start(case_of("two_fleets_index.csv"))
    assert list(stock_and_data()[1].series["index"].dropna().index) == list(range(2011, 2019))


def test_an_index_that_is_flat_in_each_season_stays_flat(start):
    start(case_of("two_seasons.ss"))
    assert stock_and_data()[1].series["index"].tolist() == pytest.approx([2] * 10)


def test_a_super_periods_sample_is_shared_among_its_years(start):
    start(case_of("ss_super_period.ss"))
    pooled = stock_and_data()[1].lengths.query("pooled_from == 2016")
    assert pooled.groupby("year")["count"].sum().to_dict() == pytest.approx(
        dict.fromkeys(range(2016, 2021), 20)
    )


def test_a_mistyped_year_can_be_left_out_as_its_refusal_says(start):
    case = case_of("year_2107.csv")
    assert "(--years " in start(case)[1]
    assert start(case, "--years", "2011-2020")[0] == 0
    assert 2017 not in stock_and_data()[1].series["catch"].dropna()
