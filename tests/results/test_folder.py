"""lbar writes only into a folder that is empty or its own, and removes only what it made."""

import shutil
import zipfile
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest
from support import ROOT
from support.projects import one_stock, series

from lbar.audit.bundle import portable_path
from lbar.audit.manifest import way_to_project
from lbar.core import files
from lbar.errors import InputError
from lbar.results import Layout
from lbar.results.folder import ResultsFolder

ROOT_OF_RESULTS = Path("results")


def put(*names, text="mine"):
    for name in names:
        files.write_text(ROOT_OF_RESULTS / name, text)
    return [ROOT_OF_RESULTS / name for name in names]


def contents():
    paths = (path for path in ROOT_OF_RESULTS.rglob("*") if path.is_file())
    found = {path.relative_to(ROOT_OF_RESULTS).as_posix(): path.read_text() for path in paths}
    return {name: text for name, text in found.items() if name != "provenance/.made"}


@pytest.fixture
def folder(here):
    return ResultsFolder(Layout(ROOT_OF_RESULTS))


@pytest.mark.parametrize(
    "name", ["summary.csv", "stocks/a/figures/x.png", "logs/my.log", "provenance/manifest.json"]
)
def test_a_folder_of_the_analysts_is_refused(here, lbar, name):
    one_stock(here, series([0.6]), renderer="pandoc")
    put(name)
    status, _, err = lbar("check")
    assert (status, f"holds {name}, which lbar did not make" in err) == (2, True)
    assert contents() == {name: "mine"}


def test_snakemake_refuses_it_too_before_it_plans(here, capsys):
    from lbar.workflow.project import Project

    one_stock(here, series([0.6]))
    put("summary.csv")
    with pytest.raises(SystemExit, match="2"):
        Project([], {}, None)
    assert "lbar did not make" in capsys.readouterr().err


def test_litter_and_other_runs_leave_a_folder_empty(folder):
    put(".DS_Store", "2026/cod/provenance/.made")
    folder.require_unused_or_lbars()
    put("notes.txt")
    with pytest.raises(InputError, match=r"holds notes\.txt"):
        folder.require_unused_or_lbars()


@pytest.mark.parametrize("lost", [[], ["provenance/manifest.json"]])
def test_a_releases_folder_is_its_own_even_if_unfinished(folder, lost):
    with zipfile.ZipFile(ROOT / "tests/releases/e782281/project.zip") as archive:
        archive.extractall()
    for path in (ROOT_OF_RESULTS / name for name in lost):
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    folder.require_unused_or_lbars()
    folder.prepare([folder.layout.summary, folder.layout.report("shark"), folder.layout.manifest])
    with pytest.raises(InputError, match=r"shark\.pdf is not lbar's, and would be overwritten"):
        folder.prepare(put("reports/shark.pdf"))


@pytest.mark.parametrize("succeeds", [True, False])
def test_what_a_job_does_not_replace_is_put_back(folder, succeeds):
    figures = "stocks/a/figures"
    folder.claim(put(f"{figures}/old.png", f"{figures}/status.png", "summary.csv", text="old"))
    theirs = [f"{figures}/{name}" for name in ("map.png", "drafts/1.txt", "later.png")]
    put(*theirs)
    before = contents()
    folder.keep([ROOT_OF_RESULTS / figures, folder.layout.summary, folder.layout.workbook])
    shutil.rmtree(ROOT_OF_RESULTS / figures)
    folder.layout.summary.unlink()
    if succeeds:
        made = [f"{figures}/status.png", f"{figures}/later.png", "summary.csv"]
        folder.claim(put(*made, text="new"))
        yours = [*theirs[:2], f"{figures}/later (yours).png"]
        before = dict.fromkeys(made, "new") | dict.fromkeys(yours, "mine")
    # After a kill, it is the next run that does this.
    ResultsFolder(folder.layout).put_back()
    assert contents() == before


def test_only_lbars_own_half_written_files_are_cleared(here):
    put(".partial-0123abcd-summary.csv", ".partial-draft.txt")
    files.remove_partials(ROOT_OF_RESULTS)
    assert [*contents()] == [".partial-draft.txt"]


@pytest.mark.parametrize(
    ("kind", "results", "project", "way"),
    [
        (PureWindowsPath, r"D:\out\2026", r"C:\work\cod", "C:/work/cod"),
        (PureWindowsPath, r"\\server\share\out", r"C:\work\cod", "C:/work/cod"),
        (PureWindowsPath, r"c:\WORK\out", r"C:\work\cod", "../cod"),
        (PurePosixPath, "/work/cod/results/2026", "/work/cod", "../.."),
    ],
)
def test_the_manifest_finds_its_project_from_another_drive(kind, results, project, way):
    assert way_to_project(kind(results), kind(project)) == way


@pytest.mark.parametrize(
    "path", [r"D:\data\a.csv", "D:a.csv", "//server/share/a.csv", r"..\a.csv", ".lbar/x/a.csv"]
)
def test_an_input_from_elsewhere_goes_inside_a_bundle(path):
    entry = {"path": path, "name": path, "sha256": "0" * 64}
    assert portable_path(entry) == "inputs/000000000000/a.csv"
