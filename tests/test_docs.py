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


def anchors_of(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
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
    for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)\)", text):
        assert anchor in anchors_of(page.parent / target if target else page), (target, anchor)
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in text_of("Makefile")
    for command, arguments in re.findall(r"`lbar ([a-z][a-z-]+)([^`]*)`", text):
        status, usage, _ = lbar(command, "--help")
        assert status == 0
        assert set(re.findall(r"--[a-z-]+", arguments)) <= set(re.findall(r"--[a-z-]+", usage))


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", text_of("README.md")))
    assert linked == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_every_table_is_listed():
    assert set(re.findall(r"`(\w+)\.csv`", text_of("docs/outputs.md"))) == set(TABLES)


@pytest.mark.parametrize("package", ["lengths", "models", "status", "diagnostics"])
def test_the_public_api_is_the_documented_one(package):
    rows = re.findall(rf"^\| `lbar\.{package}`[^|]*\|(.*)", text_of("docs/python.md"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", "".join(rows))) == set(
        importlib.import_module(f"lbar.{package}").__all__
    )


def test_the_citation_has_this_version():
    assert yaml.safe_load(text_of("CITATION.cff"))["version"] == __version__


def test_the_constants_in_the_table_of_priors_have_the_values_in_the_code():
    quoted = re.findall(r"([\d./]+) \(`([A-Z0-9_]+)`\)", text_of("docs/integrated.md"))
    assert quoted
    for value, name in quoted:
        assert float(Fraction(value)) == getattr(constants, name), name
