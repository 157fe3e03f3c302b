"""Real files, against the values that MLZ gives for them."""

import json

import pandas as pd
import pytest
from support.means import means_of

approx = pytest.approx


@pytest.mark.parametrize(
    "name", ["formats/nep_LFD_males.csv", "csv/nephrops_frequencies.csv", "mlz/Nephrops.rda"]
)
def test_nephrops_gives_mlzs_means_and_no_sample_sizes(reference, name):
    expected = pd.read_csv(reference / "csv/nephrops.csv").dropna()[["year", "mean_length", "n"]]
    assert means_of(reference / name, 32.5)[0] == approx(expected.to_numpy(), rel=1e-6)


def test_effort_from_a_file_of_its_own(reference, lbar):
    files = reference / "formats/nep_LFD_males.csv", reference / "formats/nep_effort.csv"
    flags = ["--labels", "exact", "--linf", 70, "--k", 0.2, "--lc", 32.5, "--m", 0.3]
    flags += ["--model", "effort", "--json"]
    assert json.loads(lbar("fit", *files, *flags)[1])["q"] == approx(0.0907, abs=1e-4)


def test_an_object_is_picked_from_an_mlz_list_by_name(reference):
    means, _ = means_of(
        reference / "mlz/PRSnapper.rda", 250, {"object": "Puerto Rico Blackfin Snapper"}
    )
    assert means == approx(pd.read_csv(reference / "csv/blackfin_snapper.csv").dropna().to_numpy())


def test_an_export_with_all_the_tip_columns(reference, tmp_path):
    names = (reference / "formats/tip_column_names.txt").read_text().split()
    table = pd.DataFrame("x", index=range(4), columns=names).assign(
        ID=1,
        OBS_ID=range(4),
        YEAR=2001,
        INTERVIEW_DATE="31-DEC-00",
        LENGTH1=1,
        LENGTH1_MM=[310, 340, 400, 200],
        QUANTITY=[1, 2, 1, 1],
        LENGTH_TYPE1="FORK LENGTH",
        OBS_WEIGHT_KG=0,
    )
    table.to_csv(tmp_path / "tip.csv", index=False)
    assert len(names) == 305
    assert means_of(tmp_path / "tip.csv")[0].tolist() == [[2001, 347.5, 4]]


@pytest.mark.slow
def test_a_complex_from_the_command_line(reference, lbar):
    members = [word for number in "123" for word in ("--member", number)]
    path = reference / "mlz/PRSnapper.rda"
    _, out, _ = lbar("fit-complex", path, *members, "--model", "msm3", "--json")
    assert json.loads(out)["nll"] == approx(398.37575, abs=0.002)
