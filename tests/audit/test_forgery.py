"""A forger may edit any file of a bundle, and mend every hash."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import zipfile
from pathlib import Path

import pytest
from support.projects import edit_config, fish, one_stock, run, run_here

from lbar.audit.bundle import write_bundle
from lbar.audit.comparing import script_or_style_difference
from lbar.audit.stored_run import open_run
from lbar.core import files
from lbar.results import Layout
from lbar.results.graph import rules_of

pytestmark = pytest.mark.xdist_group("forgery")
MANIFEST = Path("results/provenance/manifest.json")


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """One stock with public lengths and added text, and its bundle."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("honest")):
        stock = {"models": {"ml": {"change_points": 0}}, "text": {"summary": "note.md"}}
        stock["caveats"] = "Growth is assumed."
        table = fish(6).drop(columns="vessel_name")
        Path("note.md").write_text("Mine, and <b>raw</b>.")
        one_stock(folder, table, stock, {"access": "public"}, renderer="pandoc")
        run_here("all")
        with open_run(Path("results")) as finished:
            write_bundle(finished, Path("bundle.zip"))
    return folder / "bundle.zip"


@pytest.fixture
def verify(packed, here, lbar):
    with zipfile.ZipFile(packed) as archive:
        archive.extractall()
    return lambda *flags: lbar("verify", *flags)[:2]


def forge(name, old, new):
    """Edit a file, and then every hash that would betray it."""
    path, genuine = Path(name), files.sha256(Path(name))
    text = path.read_text(encoding="utf-8")
    assert old in text
    files.write_text(path, text.replace(old, new))
    for record in (*MANIFEST.parent.glob("steps/*"), MANIFEST):
        if genuine in record.read_text(encoding="utf-8"):
            forge(record, genuine, files.sha256(path))


def edit_json(path, edit):
    edit(content := files.read_json(Path(path)))
    files.write_json(Path(path), content)


def withhold_the_lengths():
    Path("a.csv").unlink()
    edit_json("bundle.json", lambda notes: notes["inputs"].pop("a.csv"))
    edit_json(MANIFEST, lambda content: content["inputs"][0].update(withheld_because="it is so"))


def test_an_honest_bundle_is_rebuilt_and_nothing_in_it_is_run(verify, here, monkeypatch):
    for name in ("Snakefile", "typst.py", "snakemake/__main__.py", "profiles/default/config.yaml"):
        files.write_text(Path(name), "open('ran', 'w')")
    for rule in rules_of("stock"):
        files.write_text(Layout(Path("results")).value(rule, "a"), f"cos\nmkdir\n(V{here}/ran\ntR.")
    started, start = [], subprocess.Popen.__init__

    def spy(process, command, **options):
        started.append(command)
        start(process, command, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", spy)
    monkeypatch.setattr(socket, "socket", None)
    status, out = verify("--rebuild")
    assert (status, out.startswith("Verified in part: ")) == (0, True), out
    assert re.findall("Not checked: the styles.* report (\\w+)", out) == ["a"]
    assert "the tables of a, rebuilt from the data" in out
    assert "the text and figures of 2 reports" in out
    renders = [command for command in started if "report.qmd" in command]
    assert {Path(command[0]).stem for command in started} <= {"pandoc", "git"}
    assert ["--sandbox" in command for command in renders] == [True, False]
    assert not Path("ran").exists()


def test_forged_reports_are_found_from_the_aggregates_alone(verify):
    withhold_the_lengths()
    forge("results/reports/a.html", "Overfishing was", "No overfishing was")
    forge("results/reports/index.html", "</head>", "<style>.headline{display:none}</style></head>")
    assert verify()[0] == 0
    status, out = verify("--rebuild")
    assert (status, "a, rebuilt from the aggregates" in out) == (1, True)
    assert re.findall(r"differs on rebuilding: (\S+)", out) == [
        "reports/a.html",
        "reports/index.html",
    ]
    assert re.search(r'it says ".*No overfishing was.*", not ".*Overfishing was', out)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"shown":["0.12"', '"shown":["0.13"', "sliders' data"),
        ("<body>", '<body><a id="what-if-dat&#97;"></a>', "sliders' data"),
        ("JSON.parse(source.text)", "JSON.parse(source.text.replace(1, 2))", "scripts"),
        ("</body>", "<script>document.body.innerText = 0.54</script></body>", "scripts"),
        ("</body>", "<!--><script>1</script>--></body>", "script"),
        ("<body>", '<body onload="lie()">', "attribute onload"),
        ("</head>", '<style>output::after { content: "0.54" }</style></head>', "add or hide"),
        ("<strong>", '<strong style="display: none">', "attribute style"),
    ],
)
def test_what_can_change_a_page_with_added_text_is_checked(verify, old, new, words):
    honest = shutil.copy("results/reports/a.html", "honest.html")
    forge("results/reports/a.html", old, new)
    assert script_or_style_difference(Path(honest), Path(honest)) == ""
    assert words in script_or_style_difference(Path("results/reports/a.html"), Path(honest))
    if "shown" in old:
        status, out = verify("--rebuild")
        assert (status, f"reports/a.html (its {words}" in out) == (1, True)


def test_a_script_in_the_added_text_itself_does_not_pass(verify):
    forge(page := Path("results/reports/a.html"), "Mine,", "<script>lie()</script>")
    assert script_or_style_difference(page, page) == "its scripts are not lbar's"


@pytest.mark.slow
def test_neither_a_run_nor_a_rebuild_heeds_the_files_around_it(packed, here):
    with zipfile.ZipFile(packed) as archive:
        archive.extractall("bundle")
    shutil.copytree(packed.parent, "own", ignore=shutil.ignore_patterns("results", ".*"))
    files.write_text(Path("lib/planted.py"), f"open({str(here / 'ran')!r}, 'w')")
    files.write_text(Path("home/pandoc/templates/default.html5"), "Another template")
    for folder in map(Path, ("bundle", "own", "home/matplotlib")):
        files.write_text(folder / "matplotlibrc", "lines.marker: x\naxes.facecolor: red\n")
        files.write_text(folder / ".numba_config.yaml", "cache_locator_classes: planted.Locator")
    home = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(here / "home"))
    env = os.environ | home | {"PYTHONPATH": str(here / "lib"), "NUMBA_DISABLE_JIT": "1"}
    done = run(here / "bundle", "verify", "results", "--rebuild", env=env)
    assert (done.returncode, "text and figures of 2 reports" in done.stdout) == (0, True), done
    # A socket could not have so long a path.
    (deep := here / ("d" * 110)).mkdir()
    done = run(here / "own", "run", "--cores", 1, env=env | {"TMPDIR": str(deep)})
    assert done.returncode == 0, done.stderr
    for name in ("reports/a.html", "summary.csv"):
        assert Path("own/results", name).read_bytes() == Path("bundle/results", name).read_bytes()
    assert not Path("ran").exists()


def test_steps_made_with_another_config_than_the_manifests_are_stale(verify):
    """An earlier release wrote such manifests, once Snakemake's own records were lost."""
    forge("config/config.yaml", "m: 0.2", "m: 0.45")
    edit_json(
        MANIFEST, lambda m: m["config"]["stocks"]["a"]["life_history"]["m"].update(value=0.45)
    )
    status, out = verify()
    assert (status, "stale: stocks/a/status.csv (its settings have changed)" in out) == (1, True)


@pytest.mark.parametrize("has_rows", [True, False])
def test_forged_warnings_and_statuses_are_found(verify, has_rows):
    if not has_rows:
        withhold_the_lengths()
    forge("results/stocks/a/notes.csv", "assumed", "measured")
    forge("results/stocks/a/status.csv", ",2005,", ",2006,")
    status, out = verify("--rebuild")
    found = re.findall(r"differs on rebuilding: stocks/a/(\S+)", out)
    assert (status, sorted(found)) == (1, ["notes.csv", "status.csv"])


def test_an_edited_config_is_found(verify):
    forge("config/config.yaml", "m: 0.2", "m: 0.3")
    status, out = verify()
    assert (status, "life_history.m.value is not what the results were made with" in out) == (
        1,
        True,
    )
    edit_json(MANIFEST, lambda m: m["config"]["stocks"]["a"]["life_history"]["m"].update(value=0.3))
    assert "differs on rebuilding: stocks/a/life_history.csv" in verify("--rebuild")[1]


@pytest.mark.parametrize("struck", ["a.csv", "config/config.yaml"])
def test_an_input_struck_from_the_bundle_is_missed(verify, struck):
    edit_json("bundle.json", lambda notes: notes["inputs"].pop(struck))
    status, out = verify(*["--rebuild"] * (struck != "a.csv"))
    assert (status, f"missing: {struck} (input, and not a withheld one)" in out) == (1, True)
    assert ("could not be rebuilt: any stock's status" in out) == (struck != "a.csv")


def test_an_emptied_manifest_does_not_pass(verify):
    for path in Path("results").iterdir():
        if path.name != "provenance":
            (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    edit_json(MANIFEST, lambda content: content.update(outputs=[]))
    status, out = verify()
    assert (status, "it leaves out summary.csv" in out) == (1, True)


def test_other_software_is_told_from_changed_files_and_excuses_nothing(verify):
    edit_json(MANIFEST, lambda content: content["software"].update(code_sha256="0" * 64))
    status, out = verify()
    assert (status, "made by other software" in out) == (0, True)
    forge("results/stocks/a/status_by_model.csv", ",overfishing,", ",not overfishing,")
    status, out = verify("--rebuild")
    assert (status, "NOT CONFIRMED: every file is as the manifest records it" in out) == (
        1,
        True,
    ), out
    assert "differs on rebuilding with other software: stocks/a/status_by_model.csv" in out


@pytest.mark.parametrize("place", ["../a.csv", "/a.csv", "C:\\a.csv"])
def test_a_bundle_cannot_name_a_file_outside_itself(verify, place):
    edit_json("bundle.json", lambda notes: notes["inputs"].update({"a.csv": place}))
    assert verify()[0] == 2


def test_a_bundle_holds_no_cache_and_one_slipped_into_it_is_named(packed, here, lbar):
    with zipfile.ZipFile(shutil.copy(packed, "b.zip"), "a") as archive:
        assert not [name for name in archive.namelist() if re.search(r"(^|/)\.|pickle", name)]
        archive.writestr(".lbar/stages/a.pickle", "")
        archive.writestr("results/logs/better.html", "")
    status, out, _ = lbar("verify", "b.zip")
    extras = re.findall("extra: (.*)", out)
    assert (status, extras) == (1, [".lbar/stages/a.pickle", "logs/better.html"])


@pytest.mark.parametrize("is_of_an_earlier_release", [True, False])
def test_results_that_fit_confidential_years_are_not_bundled(
    packed, here, lbar, is_of_an_earlier_release
):
    shutil.copytree(packed.parent, here, dirs_exist_ok=True)
    rule = {"enabled": True} | ({} if is_of_an_earlier_release else {"fit_withheld": True})
    genuine = files.sha256(Path("config/config.yaml"))
    edit_config(here, {"confidentiality": rule})
    forge(MANIFEST, genuine, files.sha256(Path("config/config.yaml")))
    for record in MANIFEST.parent.glob("steps/*"):
        content, genuine = files.read_json(record), files.sha256(record)
        content["settings"]["confidentiality"] = rule
        files.write_json(record, content)
        forge(MANIFEST, genuine, files.sha256(record))
    manifest = files.read_json(MANIFEST)
    for settings in (manifest["config"], *(step["settings"] for step in manifest["steps"])):
        settings["confidentiality"] = rule
    files.write_json(MANIFEST, manifest)
    forge("results/stocks/a/mean_lengths.csv", "False", "True")
    status, _, err = lbar("bundle", "-o", "again.zip")
    assert (status, "not for sharing" in err, Path("again.zip").exists()) == (2, True, False)
