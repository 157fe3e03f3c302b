"""What would stop a render is found by `lbar check`, and a renderer is never waited on for ever."""

import os

import psutil
import pytest
from support.projects import one_stock, series

from lbar.report.rendering import describe_renderer

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are shell scripts")
VERSION = '[ "$1" = --version ] && echo 1.7.34 && exit\n'


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("#!/absent\n", "quarto cannot be started"),
        ("#!/bin/sh\necho 'ERROR: no deno' >&2; exit 3", "failed with status 3: ERROR: no deno"),
        (
            "#!/bin/sh\necho 'Compiling...ERROR: no typst'; echo ' at x'; exit 1",
            "1: ERROR: no typst",
        ),
        ("#!/bin/sh\n", "gives no version"),
        (f"#!/bin/sh\n{VERSION}true", "ended without writing the html report"),
        (f"#!/bin/sh\n{VERSION}sleep 600 & echo $! > $0.child; wait", "did not finish in 1 s"),
    ],
)
def test_a_broken_quarto_is_named(here, lbar, monkeypatch, request, script, cause):
    (here / "quarto").write_text(script)
    (here / "quarto").chmod(0o755)
    monkeypatch.setenv("PATH", f"{here}{os.pathsep}{os.environ['PATH']}")
    describe_renderer.cache_clear()
    request.addfinalizer(describe_renderer.cache_clear)
    one_stock(here, series([0.6]), render_seconds=4 if "sleep" in script else 120)
    status, _, err = lbar("check")
    assert (status, cause in err) == (2, True)
    for path in here.glob("quarto.child"):
        children = [child for child in psutil.process_iter() if child.pid == int(path.read_text())]
        assert all(child.status() == "zombie" for child in psutil.wait_procs(children, 0.5)[1])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Fine.\n\nAsk @jdoe.", "note.md, line 3: @jdoe is a broken reference"),
        ("As in [@smith2020], and @fig-absent.", "@fig-absent is a broken reference"),
        ("![Map][m]\n\n[m]: map.png", "write each picture as"),
        ("a@b.org, `@code`, \\@jdoe, @gedamke2006, @fig-status and @tbl-fits.", ""),
    ],
)
def test_check_reads_added_text_as_the_renderer_will(here, lbar, text, problem):
    (here / "note.md").write_text(text)
    one_stock(here, series([0.6]), {"text": {"summary": "note.md"}}, renderer="pandoc")
    status, _, err = lbar("check")
    assert (status, problem in err) == (2 if problem else 0, True)
