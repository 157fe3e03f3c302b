"""Real stocks start from their files of every gear, unedited. LBAR_ALL_STOCKS=1 runs all 39."""

import json
import os

import pandas as pd
import pytest
from support.projects import prepared, run

from lbar.config.loading import load_config
from lbar.core.messages import Notes
from lbar.models import fit_integrated
from lbar.models.integrated.inputs import build_fishery

FILES = ("fleet_lengths.csv", "fleet_catch.csv", "indices.csv")


def start(folder, project, lbar):
    about = json.loads((folder / "stock.json").read_text(encoding="utf-8"))
    life = (
        f"--{n.replace('_', '-')}={about['life_history'][n]}" for n in ("linf", "k", "m", "l_mat")
    )
    files = [folder / name for name in FILES if (folder / name).exists()]
    status, _, said = lbar("init", project, "--from", *files, "--unit", about["unit"], *life)
    assert status == 0, said


@pytest.mark.parametrize(
    "name",
    ["assessed_more/atl_mako_n", "assessed_more/ices_white_anglerfish", "assessed/wc_bocaccio"],
)
def test_every_gear_survey_and_index_is_kept(reference, here, lbar, name):
    start(folder := reference / name, here, lbar)
    lengths, catch, indices = (pd.read_csv(folder / file) for file in FILES)
    ((key, stock),) = load_config([here / "config/config.yaml"]).stocks.items()
    fishery = build_fishery(key, prepared(key).sample, stock, Notes())
    right = catch.groupby("gear")["catch"].sum().to_dict()
    assert {one.name for one in fishery.surveys} == {*lengths["gear"]} - {*right}
    if "mako" in name:
        # Venezuela's longlines take under 1% of the catch.
        right["EU_LL_etc"] += right.pop("VEN_LL_etc")
    assert {one.name: sum(one.catch.values()) for one in fishery.fleets} == pytest.approx(right)
    assert {*fishery.named_indices} == {*indices["gear"]}
    for gear, own in indices.groupby("gear"):
        found = fishery.named_indices[gear]
        assert found.values.tolist() == pytest.approx(own["index"].tolist())
        assert found.gear == gear
        assert {found.kind} == {*own["kind"]}
    if "mako" in name:
        assert not fit_integrated(fishery).failures


@pytest.mark.skipif(not os.environ.get("LBAR_ALL_STOCKS"), reason="It takes an hour")
def test_all_of_them_run(reference, here, lbar):
    folders = sorted(path.parent for path in reference.glob("assessed*/*/stock.json"))
    for folder in folders:
        start(folder, here / folder.name, lbar)
        assert run(here / folder.name, "run").returncode == 0, folder.name
    assert len(folders) == 39
