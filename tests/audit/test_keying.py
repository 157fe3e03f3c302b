"""Nothing that is shared lets a guess at a withheld value be tested."""

import contextlib
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from support.projects import edit_config, fish, one_stock, run_here, series

from lbar.audit.keying import KEY_FILE, keyed_hash
from lbar.core import files
from lbar.results.tables import as_csv

pytestmark = pytest.mark.xdist_group("keying")
QUICK = {"what_if": False, "models": {"ml": {"change_points": 0}}}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The stock a has a confidential year. The file of b is public, and has none."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("keyed")):
        table = fish(6)
        table.loc[table["year"] == 2003, "vessel_name"] = "SECRET0"
        pd.DataFrame({"year": range(2000, 2006), "catch": range(11, 17)}).to_csv(
            "c.csv", index=False
        )
        series([0.5]).to_csv("b.csv", index=False)
        public = {name: {"path": f"{name}.csv", "access": "public"} for name in "bc"}
        life = {"linf": 100, "k": 0.2, "m": 0.2}
        other = {"b": QUICK | {"sources": "b", "unit": "cm", "lc": 40, "life_history": life}}
        top = {"sources": public, "stocks": other, "confidentiality": {"enabled": True}}
        one_stock(folder, table, QUICK | {"sources": ["a", "c"]}, renderer="pandoc", **top)
        run_here("all")
    return folder


@pytest.fixture(autouse=True)
def _copy(built, here):
    shutil.copytree(built, here, dirs_exist_ok=True)


def test_a_bundle_has_no_hash_that_the_right_guess_would_give(lbar):
    assert lbar("bundle")[0] == 0
    with zipfile.ZipFile("bundle.zip") as archive:
        shared = b"".join(map(archive.read, archive.namelist()))
        assert {"a.csv", "b.csv", "c.csv"} & {*archive.namelist()} == {"b.csv"}
        archive.extract("bundle.json")
    shared += b"".join(path.read_bytes() for path in Path("results").rglob("*.*") if path.is_file())
    right = [files.sha256(Path(name)) for name in ("a.csv", "c.csv")]
    (salt,) = files.read_json(Path("bundle.json"))["salts"].values()
    secrets = [*right, *(keyed_hash(salt, one) for one in right), KEY_FILE.read_text()]
    assert [one for one in secrets if one[:12].encode() in shared] == []
    # The reviewer has no key, and can still check the file that is shipped.
    KEY_FILE.unlink()
    status, out, _ = lbar("verify", "bundle.zip")
    assert (status, "and 2 inputs" in out) == (0, True)


def test_no_record_is_the_same_under_another_key():
    def hashes():
        records = [*map(files.read_json, Path("results/provenance/steps").glob("*-a.json"))]
        return {one["basis"] for one in records} | {
            e["sha256"] for one in records for e in one["inputs"]
        }

    before = hashes()
    KEY_FILE.unlink()
    run_here(("report_stock", "a"))
    assert before & hashes() == set()


def test_the_owner_can_verify_the_inputs_while_the_key_is_kept(lbar):
    shutil.rmtree(".lbar")
    assert lbar("verify")[0] == 0
    Path("c.csv").write_text(Path("c.csv").read_text().replace("2003,14", "2003,41"))
    assert "changed: c.csv" in lbar("verify")[1]
    KEY_FILE.write_text("0" * 64)
    status, out, _ = lbar("verify")
    assert (status, "missing: confidentiality.key (c.csv cannot" in out) == (1, True)


def test_a_config_that_pins_a_withheld_file_is_not_bundled(here, lbar):
    edit_config(here, {"sources": {"c": {"sha256": files.sha256(Path("c.csv"))}}})
    run_here("all")
    status, _, said = lbar("bundle")
    assert (status, "gives the SHA-256 of c" in said) == (2, True)


def test_a_hidden_name_is_numbered_and_not_hashed():
    names = [f"(not shown {one})" for one in ("1a2b3c4d", "99999999", "1a2b3c4d")]
    shown = as_csv(pd.DataFrame({"gear": names})).splitlines()
    assert shown == ["gear", "(not shown 1)", "(not shown 2)", "(not shown 1)"]
