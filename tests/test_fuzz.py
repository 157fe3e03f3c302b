"""Whatever the damage, a command ends in a result or exit status 2. See also test_bad_files.py."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import ROOT
from support.fuzzing import mutate, mutate_tree, tries
from support.projects import fish, one_stock

from lbar.config.loading import load_config

CASES = ROOT / "tests/ingest/cases"
# One for each reader that the layouts of test_bad_files.py do not reach.
FORMATS = "datras_exchange intercatch ss_data medits iccat smt_date lbspr_raw_by season_col"


@pytest.fixture
def rng():
    return np.random.default_rng(15)


@pytest.mark.parametrize("name", FORMATS.split())
def test_data_files(here, lbar, rng, name):
    cases = json.loads((CASES / "cases.json").read_text(encoding="utf-8"))
    case = next(case for case in cases if case["file"].startswith(name))
    for attempt in tries(3):
        Path("f").write_bytes(mutate((CASES / case["file"]).read_bytes(), rng))
        command = ["means", "f", *case["args"]] if attempt % 3 else ["inspect", "f"]
        assert lbar(*command)[0] in (0, 2)


def test_the_xml_of_a_workbook(here, lbar, rng):
    with zipfile.ZipFile(CASES / "excel_merged_years.xlsx") as book:
        parts = {name: book.read(name) for name in book.namelist()}
    for _ in tries(6):
        victim = rng.choice([name for name in parts if "workbook" in name or "sheet1" in name])
        with zipfile.ZipFile("f", "w") as book:
            for name, content in parts.items():
                book.writestr(name, mutate(content, rng) if name == victim else content)
        assert lbar("inspect", "f")[0] in (0, 2)


def test_a_config_and_the_files_that_it_names(here, lbar, rng):
    Path("note.md").write_text("See @fig-status.\n")
    Path("values.csv").write_text(
        "paper,assessment,stock,label,parameter,statistic,published,reason\nP,a,,ML,z[1],value,0.6,\n"
    )
    stock = {"text": {"data": "note.md"}}
    one_stock(here, fish(4, 20), stock, published_values="values.csv", renderer="pandoc")
    config = Path("config/config.yaml")
    good = {path: path.read_bytes() for path in (config, Path("note.md"), Path("values.csv"))}
    whole, statuses = load_config([config]).model_dump(mode="json"), set()
    for attempt in tries(10):
        for path, content in good.items():
            path.write_bytes(content)
        if attempt % 2:
            config.write_text(yaml.safe_dump(mutate_tree(whole, rng)))
        else:
            victim = rng.choice([config, *good])
            victim.write_bytes(mutate(good[victim], rng))
        statuses.add(lbar("check")[0])
    assert statuses - {0} == {2}


def test_a_bundle(here, lbar, rng):
    with zipfile.ZipFile(bundle := ROOT / "tests/releases/e782281/bundle.zip") as archive:
        archive.extractall("b")
    paths = [Path("b/results/provenance/manifest.json"), Path("b/bundle.json")]
    good, statuses = (
        {path: path.read_bytes() for path in [*paths, Path("b/results/summary.csv")]},
        set(),
    )
    for attempt in tries(16):
        for path, content in good.items():
            path.write_bytes(content)
        if attempt % 4:
            victim = rng.choice(paths, p=[0.8, 0.2])
            victim.write_text(json.dumps(mutate_tree(json.loads(good[victim]), rng)))
        else:
            victim = rng.choice([*good])
            victim.write_bytes(mutate(good[victim], rng))
        statuses |= {lbar("verify", "b")[0], lbar("diff", "b", "b")[0]}
    for _ in tries(2):
        Path("b.zip").write_bytes(mutate(bundle.read_bytes()[::-1], rng)[::-1])
        statuses.add(lbar("verify", "b.zip")[0])
    assert statuses - {0, 1} == {2}
