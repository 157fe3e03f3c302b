"""A stated type of length is never passed over, wherever it is stated. The data are simulated."""

from pathlib import Path

import pytest

from lbar.config.source import Conversion, Reading
from lbar.config.stock import StockSettings
from lbar.data import screening
from lbar.data.observations import sources_in_use
from lbar.errors import InputError
from lbar.ingest.life_table import read_life_table
from lbar.ingest.reading import read_source

TO_FORK = [Conversion.model_validate({"from": "total", "to": "fork", "a": 0, "b": 0.9})]


def written(text):
    Path("a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return Path("a.csv")


def as_fork(text, conversions=(), **reading):
    source = read_source({"a.csv": written(text)}, Reading(unit="cm", **reading))
    settings = StockSettings(sources=["a"], length_type="fork", conversions=conversions)
    (use,) = sources_in_use(settings, {"a": source}, "cm")
    if source.lengths is None:
        use.gives_means = True
        return screening.screen_series(use).rows["mean_length"].tolist()
    return screening.screen(use).rows["length"].tolist()


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as raised:
        function(*arguments, **options)
    return raised.value.problems[0]


@pytest.mark.parametrize(
    ("text", "reading", "column"),
    [
        ("year,measurement,length|2011,TL,50", {}, "measurement"),
        ("year,zqv,length|2011,Total length,50", {}, "zqv"),
        ("year,len_cd,length|2011,T,50", {}, "len_cd"),
        ("year,total_length|2011,50", {}, "total_length"),
        ("year,Length (cm TL)|2011,50", {"columns": {"length": "Length (cm TL)"}}, "(cm TL)"),
        ("year,zqv,mean_length,n|2011,TL,50,9", {}, "zqv"),
        ("year,zqv,45,55,65|2011,TL,1,0,0", {"labels": "lower"}, "zqv"),
    ],
)
def test_total_lengths_are_converted_or_their_column_is_named(here, text, reading, column):
    problem = refusal(as_fork, text, **reading)
    assert (problem.code, column in problem) == ("no_length_of_type", True)
    assert as_fork(text, TO_FORK, **reading) == [45]


def test_a_state_or_a_country_is_no_type_of_length(here):
    assert as_fork("year,state_landed,flag,length|2011,CT,PT,50") == [50]


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("year,zqv,fork_length|2011,TL,50", {}),
        ("year,TL|2011,50", {"length_type": "fork"}),
    ],
)
def test_statements_that_contradict_are_asked_about(here, text, reading):
    assert refusal(as_fork, text, **reading).code == "length_types_disagree"
    assert as_fork(text, columns={"length_type": None}, **reading) == [50]


@pytest.mark.parametrize(
    "text",
    [
        "Linf (cm fork length),K|80,0.2",
        "FL_Linf,K|80,0.2",
        "Linf,K,zqv|80,0.2,FL",
        "Linf,K,unit|80,0.2,cm FL",
        "parameter,value,basis|Linf,80,FL|K,0.2,",
    ],
)
def test_a_life_table_states_its_type_in_any_place(here, text):
    (row,), _ = read_life_table(written(text), Reading())
    assert (row.length_type, row.values["linf"]["value"]) == ("fork", 80)


def test_a_cv_of_linf_is_asked_about_unless_its_neighbours_settle_it(here):
    for text in ("Linf,K,CV_Linf|80,0.2,0.1", "Linf,K,CVLinf,CVK|80,0.2,0.1,0.2"):
        assert refusal(read_life_table, written(text), Reading()).code == "cv_linf_unclear"
    (row,), notes = read_life_table(written("Linf,K,CV_Linf,CV_K|80,0.2,0.1,0.2"), Reading())
    assert (row.values["linf"]["cv"], "CV_Linf" in notes[0]) == (0.1, True)


@pytest.mark.parametrize(
    "text",
    [
        "year,permit_no,length|2011,A,50|2011,B,51|2011,A,52",
        "YEAR,VESSEL_ID,LICENSE,LENGTH1_MM|2011,,A,50|2011,,B,51|2011,,A,52",
        "year,dealer,45,55,65|2011,A,1,0,1|2011,B,1,1,0",
    ],
)
def test_licences_and_dealers_are_counted_where_no_vessel_is_named(here, text):
    lengths = read_source({"a.csv": written(text)}, Reading(labels="lower")).lengths
    assert {*lengths["vessel"]} == {0, 1}


def test_classes_that_have_lost_their_counts_are_asked_about(here):
    rows = (f"{year},{length}" for year in range(2011, 2016) for length in range(20, 60, 2))
    text = "|".join(["year,length", *rows])
    assert refusal(as_fork, text).code == "counts_hidden"
    assert len(as_fork(text, columns={"count": None})) == 100
