"""The manual's commands and examples run, and its lists match the code."""

import importlib
import os
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
import yaml
from support import ROOT
from support.projects import run

from lbar import __version__
from lbar.models.integrated import constants
from lbar.results import TABLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|yaml|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda p: p.name
)
def test_examples_run_in_a_new_project(page, tmp_path):
    assert run(tmp_path, "init", ".").returncode == 0
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for language, code in BLOCK.findall(text_of(page)):
        if language == "yaml":
            (tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
            continue
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_targets_and_flags_exist(page, lbar):
    text = text_of(page)
    for target in re.findall(r'(?:\]\(|src=")([^)"#]+)', text):
        assert (page.parent / target).exists(), target
    for target in re.findall(r"(?:^|`)make ([a-z]+)", text, re.MULTILINE):
        assert f"\n{target}:" in text_of("Makefile")
    for command, arguments in re.findall(r"`lbar ([a-z][a-z-]+)([^`]*)`", text):
        status, usage, _ = lbar(command, "--help")
        assert status == 0
        assert set(re.findall(r"--[a-z-]+", arguments)) <= set(re.findall(r"--[a-z-]+", usage))


def test_every_table_is_described():
    assert all(
        f"| `{name}.csv` | {about} |" in text_of("docs/outputs.md")
        for name, (_, about) in TABLES.items()
    )


@pytest.mark.parametrize("package", ["lengths", "models", "status", "diagnostics"])
def test_the_public_api_is_the_documented_one(package):
    rows = re.findall(rf"^\| `lbar\.{package}`[^|]*\|(.*)", text_of("docs/python.md"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", "".join(rows))) == set(
        importlib.import_module(f"lbar.{package}").__all__
    )


def test_the_citation_has_this_version():
    assert yaml.safe_load(text_of("CITATION.cff"))["version"] == __version__


def test_the_integrated_models_page_has_every_constant_with_its_value_and_source():
    rows = re.findall(
        r"^\| (`[A-Z].*?) \| ([\d./, ]+) \|.*\| (?:Assumed|Numerical) \|$",
        text_of("docs/integrated.md"),
        re.MULTILINE,
    )
    listed = {
        name.strip("`"): float(Fraction(value))
        for names, values in rows
        for name, value in zip(names.split(", "), values.split(", "), strict=True)
    }
    assert listed == {name: value for name, value in vars(constants).items() if name.isupper()}
