"""Other tools' formats, as invented files and as real ones."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support.means import means_of
from support.projects import fish, one_stock, prepared, problems_in, write_config
from support.refusals import problem_in
from support.tables import printed

approx = pytest.approx
# Classes from 20, 22, 24 and 28, so the midpoints are 21, 23, 26 and 30. It has no comments.
SYNTHESIS = """2000\n2001\n1\n12\n2\n1\n2\n20\n1\n3
1 -1 1 1 0 Trawl\n1 -1 1 1 0 Line\n3 1 1 1 0 Survey
-999 1 1 99 0.01\n2000 1 1 10 0.01\n2000 1 2 5 0.01\n2001 1 1 12 0.01\n-9999 0 0 0 0
1 1 0 0\n2 0 0 0\n3 1 0 0
2000 7 2 4 0.3\n2000 7 3 50 0.2\n2001 7 3 40 0.2\n2002 7 -3 1 1\n-9999 1 1 1 1
0\n0\n2\n2\n10\n40\n1
-1 0.0001 0 0 0 0 1\n-1 0.0001 0 0 0 0 1\n-1 0.0001 0 0 0 0 1
4\n20 22 24 28
2000 7 1 3 2 10 1 1 0 0 0 0 1 1
2000 7 1 0 1 10 9 0 0 0 0 0 0 0
2001 7 1 0 2 30 1 1 0 0 0 0 0 9
2001 7 -1 0 2 30 0 0 0 9 0 0 0 0
2000 7 2 2 0 20 9 0 0 0
 0 1 1 0
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0
0\n999
"""


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (["fleet=1", "partition=2"], [[2000, 25, 10], [2001, 22, 30]]),
        (["fleet=trawl", "part=discarded"], [[2000, 21, 10]]),
        (["fleet=1", "sex=3"], [[2000, 25, 10]]),
        (["fleet=1", "sex=m"], [[2000, 28, 5]]),
        (["fleet=Line"], [[2000, 24.5, 20]]),
    ],
)
def test_stock_synthesis_fleets_sexes_and_partitions(tmp_path, where, expected):
    (path := tmp_path / "data.ss").write_text(SYNTHESIS)
    assert means_of(path, 20, where=where)[0] == approx(np.array(expected))


def test_stock_synthesis_asks_before_pooling_fleets_or_discards(here):
    (here / "data.ss").write_text(SYNTHESIS)
    where = []
    for code in ("several_fleets", "several_partitions"):
        problem = problem_in(here / "data.ss", 20, where=where)
        assert problem.code == code
        where.append(dict(problem.flags[:1])["where"])
    assert dict(means_of(here / "data.ss", 20, where=where)[0][:, :2]) == {2000: 25, 2001: 22}


@pytest.mark.parametrize(("columns", "index"), [({}, [4, np.nan]), ({"index": "survey"}, [50, 40])])
def test_stock_synthesis_catch_and_index(here, columns, index):
    (here / "data.ss").write_text(SYNTHESIS)
    stock = {"filters": {"gear": "Line"}, "lc": 20}
    one_stock(here, fish(1), stock, {"path": "data.ss", "columns": columns})
    series = prepared().sample.observed.series
    assert series["catch"].to_dict() == {2000: 15, 2001: 12}
    assert series["index"].tolist() == approx(index, nan_ok=True)


@pytest.mark.parametrize(
    ("where", "means"),
    [
        (["Fleet=1"], {2000: 21}),
        (["Fleet=-1"], {2001: 23, 2002: 25}),
        (["Fleet=1", "Fleet=-1"], {2000: 21, 2001: 23, 2002: 25}),
        (["Sex=0"], {2000: 21}),
    ],
)
def test_rows_marked_unused_are_read_when_asked_for_by_name(here, where, means):
    rows = "2000,1,0,9,9,0,0", "2001,-1,0,9,0,9,0", "2002,-1,0,9,0,0,9"
    (here / "a.csv").write_text("\n".join(["Year,Fleet,Sex,Nsamps,20,22,24", *rows]))
    table, tables = means_of(here / "a.csv", 20, where=where)
    assert dict(table[:, :2]) == means
    assert ("invalid_rows_read" in [note.code for note in tables["notes"]]) == (2001 in means)


def test_stock_synthesis_cut_short_is_refused(here):
    (here / "data.ss").write_text(SYNTHESIS[: SYNTHESIS.index(" 0 1 1 0\n-9999")])
    assert problem_in(here / "data.ss", 20).code == "compositions_break_off"


@pytest.mark.parametrize(
    ("name", "stock", "fleet"),
    [("ss330_ai_cod.dat", "ak_ai_cod", 1), ("ss324_china_rockfish.dat", "wc_china_n", 3)],
)
def test_a_real_data_file_agrees_with_its_assessments_tables(reference, here, name, stock, fleet):
    folder = reference / "assessed" / stock
    entry = {
        "filters": {"gear": fleet},
        "lc": "mode",
        "life_history": {"linf": 150, "l_mat": 20},
    }
    one_stock(here, fish(1), entry, {"path": str(reference / "formats" / name)})
    data = prepared()
    expected = _proportions_means(folder, data.sample.lc.value)
    assert data.table.to_numpy() == approx(expected, rel=2e-3)
    series = pd.read_csv(folder / "series.csv", index_col="year")
    for column in ("catch", "index"):
        # The last year's catch was revised between the two files.
        known = series[column].dropna()[:-1]
        assert data.sample.observed.series[column][known.index].tolist() == approx(
            known.tolist(), rel=1e-3
        )


def _proportions_means(folder, lc):
    table = pd.read_csv(folder / "lengths.csv", index_col="year")
    sizes, edges = table.pop("n"), table.columns.astype(float)
    kept, middles = table.loc[:, edges >= lc], edges[edges >= lc] + (edges[1] - edges[0]) / 2
    share = kept.sum(axis=1) / table.sum(axis=1)
    found = pd.DataFrame({"mean": kept @ middles.to_numpy() / kept.sum(axis=1), "n": sizes * share})
    return found.dropna().reset_index().to_numpy()


@pytest.mark.slow
def test_the_assessed_stocks_tables(reference):
    folders = sorted(path.parent for path in reference.glob("assessed/*/lengths.csv"))
    assert folders
    for folder in folders:
        edges = pd.read_csv(folder / "lengths.csv", nrows=0).columns[2:].astype(float)
        lc = edges[len(edges) // 2]
        means = means_of(folder / "lengths.csv", lc, {"labels": "lower"})[0]
        assert means == approx(_proportions_means(folder, lc)), folder.name


EXCHANGE = """RecordType,Quarter,Country,Ship,StNo,HaulNo,Year,HaulDur,HaulVal,DataType
HH,1,A,X,1,1,2000,30,V,C\nHH,1,B,Y,1,1,2000,30,V,R\nHH,1,B,Y,2,2,2000,30,I,R
RecordType,Quarter,Country,Ship,StNo,HaulNo,Year,SpecCode,NoMeas,SubFactor,LngtCode,LngtClass,HLNoAtLngt
HL,1,A,X,1,1,2000,7,5,1,1,30,20
HL,1,B,Y,1,1,2000,7,3,2,0,405,3
HL,1,B,Y,1,1,2000,8,1,1,.,401,1
HL,1,B,Y,1,1,2000,7,-9,-9,-9,-9,-9
HL,1,B,Y,2,2,2000,7,9,1,1,90,9
RecordType,Quarter,Country,Ship,StNo,HaulNo,Year,SpecCode,LngtCode,LngtClass,Age,CANoAtLngt
CA,1,A,X,1,1,2000,7,1,70,3,1
"""


@pytest.mark.parametrize(("unit", "scale"), [(None, 1), ("mm", 10)])
def test_datras_numbers_are_raised_to_each_valid_haul(tmp_path, unit, scale):
    # Half an hour at 20 an hour is 10 fish, of which 5 were measured; and 3 raised to 6.
    (path := tmp_path / "exchange.csv").write_text(EXCHANGE)
    options = {"lc": 30 * scale, "reading": {"unit": unit}, "where": ["SpecCode=7"]}
    mean = scale * (10 * 30.5 + 6 * 40.75) / 16
    assert means_of(path, **options)[0] == approx(np.array([[2000, mean, 8]]))
    assert means_of(path, **options, sample_size="trips")[0][0, 2] == 2


MEDITS = """YEAR,HAUL_NUMBER,GENUS,SPECIES,LENGTH_CLASSES_CODE,WEIGHT_OF_THE_FRACTION,\
WEIGHT_OF_THE_SAMPLE_MEASURED,LENGTH_CLASS,NUMBER_OF_INDIVIDUALS_IN_THE_LENGTH_CLASS_AND_MATURITY_STAGE
2000,1,MERL,MER,0,900,300,100,2\n2000,2,MERL,MER,0,500,500,200,2\n2000,2,MICM,MER,m,50,50,300,1
"""


def test_medits_is_raised_by_weight_and_keeps_genera_apart(here, lbar):
    (here / "tc.csv").write_text(MEDITS)
    out = lbar("means", "tc.csv", "--lc", 100, "--where", "species=MERLMER")[1]
    assert printed(out) == {2000: (6 * 102.5 + 2 * 202.5) / 8}
    problem = problem_in(here / "tc.csv", 100, where=["species=MER"])
    assert (problem.code, "MERLMER" in problem) == ("several_species", True)


def test_pacfin_leaves_another_species_bad_unit_alone(here, lbar):
    (here / "a.csv").write_text(
        "SAMPLE_YEAR,PACFIN_SPECIES_CODE,FISH_LENGTH,FORK_LENGTH,FISH_LENGTH_UNITS,"
        "FISH_LENGTH_TYPE_CODE,OBSERVED_FREQUENCY\n"
        "2000,A,30,30,CM,F,3\n2000,A,500,500,MM,F,\n2000,A,600,,MM,T,1\n2000,B,7,7,UNK,F,1\n"
    )
    flags = "--lc", 30, "--unit", "cm", "--length-type", "fork"
    assert printed(lbar("means", "a.csv", *flags, "--where", "species=A")[1]) == {2000: 35}
    problem = problem_in(here / "a.csv", 30, {"unit": "cm"}, where=["species=B"])
    assert (problem.code, problem.fields["cell"]) == ("unknown_code", "'UNK'")


def test_iccat_rows_state_their_classes_and_may_be_of_weight(here, lbar):
    rows = "2000,FL,2,ll,100,1\n2000,FL,5,cp,112.5,1\n2000,FL,1,ul,121,1\n2001,WGT,1,ll,150,1\n"
    (here / "a.csv").write_text(f"YearC,FreqTypeCode,SzInterval,ClassLimit,ClassFrq,Nr\n{rows}")
    out = lbar("means", "a.csv", "--lc", 100, "--length-type", "fork")[1]
    assert printed(out) == approx({2000: (101 + 112.5 + 120.5) / 3})
    assert "weight_classes" in problem_in(here / "a.csv", 100, years="2001-2001").codes


def test_inspect_weights_its_median_and_claims_no_counts(here, lbar):
    (here / "a.csv").write_text(
        "year,20,22,24,26,28\n" + "".join(f"{2000 + i},1.5,700.5,9,9,9\n" for i in range(12))
    )
    row = next(line for line in lbar("inspect", "a.csv")[1].splitlines() if "2000-2011" in line)
    assert row.split()[-3:] == ["no", "counts", "23"]


def test_inspect_drafts_a_config_for_a_stock_synthesis_file(here, lbar):
    (here / "data.ss").write_text(SYNTHESIS)
    out = lbar("inspect", "data.ss")[1]
    block = yaml.safe_load(out[out.index("# For config") :])
    block["stocks"]["trawl"]["life_history"] = {"linf": 50, "k": 0.2}
    write_config(here, block)
    assert problems_in()[0] == []
    assert prepared("trawl").table["year"].tolist() == [2000, 2001]


def test_an_excerpt_of_a_stock_synthesis_file(here):
    (here / "data.ss").write_text("3 #_N_LengthBins\n20 22 24\n2000 7 1 0 0 9 1 0 1\n999\n")
    means, tables = means_of(here / "data.ss", 20)
    assert dict(means[:, :2]) == {2000: 23}
    assert "synthesis_series_unreadable" in [note.code for note in tables["notes"]]
