"""Programs written against a release keep working, and what it stored still opens."""

import re
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from support.projects import edit_config, run

from lbar.results import TABLES

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# Corrections and Monte Carlo draws have moved these tables of the first release, even with the
# settings that the manual gives for its answers. Every other table must be as stored.
MOVED = {"e782281": "summary status status_by_year draws drivers notes indicators"}
# Another machine's rounding can move one of the 50 draws in a state of this table across a limit.
MOVED["839b7bf"] = "decision_table"
# A note may be reworded or regraded, and the counts of warnings follow that.
NOT_COMPARED = {"notes": "message plain level", "status": "warnings", "summary": "warnings"}
OLD_SETTINGS = {"e782281": {"selectivity": "knife_edge", "model_error": 0, "unseen_change": 0}}


# These stocks now get the ensemble, and a caveat.
FITTED_BY_SINGLE_MODEL = {"c4d4cb0": "hind", "839b7bf": "hind_single"}
# CHANGELOG.md gives the upgrade step for each of these.
REMOVED = r"--(no-)?ensemble$|integrated\.ensemble$|Assumptions.ensemble"
EXPECTED_CHANGE = {
    "e782281": "jack.status.model_error: 0.1 -> 0",
    "c4d4cb0": "stocks.hind.caveats: ",
    "839b7bf": "same numbers",
}


def assert_no_verdict_is_reversed(before, after):
    """Earlier releases gave a two-way verdict, which may now be uncertain."""
    is_two_way = before.isin(["overfishing", "not overfishing"])
    assert after.mask(is_two_way & (after == "uncertain"), before).tolist() == before.tolist()


def without_lbspr_errors(estimates):
    """Earlier releases' standard errors for LBSPR changed with the machine's rounding."""
    estimates.loc[estimates["label"] == "LBSPR", ["se", "lower", "upper"]] = 0
    return estimates


def has_no_rows(path):
    return path.suffix == ".csv" and pd.read_csv(path).empty


def read_result(path, without):
    table = pd.read_csv(path)
    if path.stem == "summary":
        return pd.read_csv(path, skiprows=table.index[table["stock"] == without] + 1)
    return table


def unpacked(release, folder):
    with zipfile.ZipFile(release / "project.zip") as archive:
        archive.extractall(folder)
    return folder


def test_its_bundle_and_results_verify(release, here, lbar):
    unpacked(release, here)
    for stored in (release / "bundle.zip", "results"):
        status, out, _ = lbar("verify", stored)
        assert (status, out.startswith("Verified")) == (0, True)
    out = lbar("diff", release / "bundle.zip", "results")[1]
    assert out.count("same numbers") == len(pd.read_csv("results/summary.csv"))
    assert "->" not in out
    assert lbar("bundle", "--output", "again.zip")[0] == 0


def test_an_edit_makes_only_its_own_stock_stale(release, here, lbar):
    edit_config(unpacked(release, here), {"stocks": {"shark": {"life_history": {"l_mat": 170}}}})
    out = lbar("verify")[1]
    assert "stale: stocks/shark/status.csv" in out
    assert {*re.findall(r"stale: stocks/(\w+)", out)} == {"shark"}


@pytest.mark.slow
def test_its_project_runs_to_the_same_answers(release, tmp_path):
    old, new = (unpacked(release, tmp_path / name) for name in ("old", "new"))
    single = FITTED_BY_SINGLE_MODEL.get(release.name)
    if settings := OLD_SETTINGS.get(release.name):
        edit_config(new, {"defaults": {"status": settings}})
    elif release.name == "c4d4cb0":
        edit_config(new, {"stocks": {"hind": {"models": {"integrated": {"ensemble": False}}}}})
    has_snakefile = (new / "Snakefile").is_file()
    done = run(new, "--cores", 2, module="snakemake") if has_snakefile else run(new, "run")
    assert done.returncode == 0, done.stderr
    assert run(new, "verify").returncode == 0
    # No release kept a record of its evaluation, so that is marked, and left as it was.
    assert all(path.with_name("STALE.txt").is_file() for path in new.rglob("performance.csv"))
    stored = [path for path in (old / "results").rglob("*") if path.is_file()]
    stored = [path for path in stored if "steps" not in path.parts and not has_no_rows(path)]
    if single:
        assert "caveat" in pd.read_csv(new / f"results/stocks/{single}/notes.csv")["code"].tolist()
        stored = [path for path in stored if single not in path.parts]
    twins = {path: new / path.relative_to(old) for path in stored}
    assert [twin for twin in twins.values() if not twin.exists()] == []
    for path, twin in twins.items():
        if path.suffix == ".csv" and path.stem not in MOVED.get(release.name, "").split():
            before = read_result(path, single)
            after = read_result(twin, single)[before.columns]
            if path.stem == "sensitivities" and settings:
                # The first release read a Z below M as no fishing.
                below = after["status"] == "inconclusive"
                after.loc[below, ["f", "status"]] = 0, "not overfishing"
                after["f_over_f_target"] = after["f"] / after["f_target"]
            if "assumed_values" in before:
                # A default b is no longer listed.
                was, now = (one.pop("assumed_values").astype("string") for one in (before, after))
                was = was.str.replace(r"^b$|^b, |, b\b", "", regex=True)
                assert now.fillna("").tolist() == was.fillna("").tolist()
            if "models_agree" in before:
                # Releases wrote this as 1 and 0 in some summaries, and as True and False in others.
                before, after = (rows.astype({"models_agree": float}) for rows in (before, after))
            if "status" in before:
                assert_no_verdict_is_reversed(before.pop("status"), after.pop("status"))
            if path.stem == "detected":
                for rows in (before, after):
                    rows["value_found"] = rows["value_found"].str.split(", ").map(sorted).map(str)
                before, after = (rows.sort_values([*rows]) for rows in (before, after))
            if path.stem == "estimates":
                before, after = map(without_lbspr_errors, (before, after))
            if path.stem == "notes":
                before, after = (
                    rows[~rows["topic"].isin(["status", "diagnostics"])] for rows in (before, after)
                )
            skipped = NOT_COMPARED.get(path.stem, "").split()
            before, after = (
                rows.drop(columns=skipped, errors="ignore").reset_index(drop=True)
                for rows in (before, after)
            )
            pd.testing.assert_frame_equal(after, before, rtol=1e-3, atol=1e-4, obj=str(path))
    before, after = (read_result(one / "results/summary.csv", single) for one in (old, new))
    assert_no_verdict_is_reversed(before["status"], after["status"])
    same = ["label", "z", "f", "f30", "f_over_f30", "spr"]
    pd.testing.assert_frame_equal(after[same], before[same], rtol=1e-4)
    assert after["p_overfishing"].tolist() == pytest.approx(before["p_overfishing"], abs=0.07)
    assert after["z_upper"].tolist() == pytest.approx(before["z_upper"], rel=0.1)
    changes = run(tmp_path, "diff", release / "bundle.zip", new / "results").stdout
    assert EXPECTED_CHANGE[release.name] in changes

    shutil.copy(Path(__file__).with_name("surface.py"), new)
    surface = run(new, ".", module="surface").stdout.splitlines()
    # A table with no rows has no file, so its columns are only declared.
    surface += [
        f"column {name}.csv {column}" for name in TABLES for column in TABLES[name][0].split()
    ]
    lost = {*(release / "surface.txt").read_text().splitlines()} - {*surface}
    assert {line for line in lost if not re.search(REMOVED, line)} == set()
