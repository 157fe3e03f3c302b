"""Render a .qmd with Quarto when it is there, and with Pandoc otherwise."""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lbar import files, resources
from lbar.errors import InputError, RenderError
from lbar.report.word import restyle

log = logging.getLogger(__name__)
SOURCE = "report.qmd"
SUPPORT_FILES = ("style.css", "style.typ", "panels.lua", "references.bib")
# Both renderers report these and still exit 0.
_BROKEN = re.compile(
    r"^.*(unable to resolve|citation .* not found|could not fetch|could not find image).*$",
    re.IGNORECASE | re.MULTILINE,
)
_CAUSE = re.compile(r"(?:^\W*error\b|\berror:).*", re.IGNORECASE | re.MULTILINE)
_FIXED_TIME = 946_684_800
_TYPST = f"""\
import sys, typst
try:
    typst.compile("report.typ", "report.pdf", ignore_system_fonts=True, timestamp={_FIXED_TIME})
except Exception as error:
    sys.exit(f"error: {{error}}")
"""
_TEST_PAGE = "---\nengine: markdown\nformat: {html: {theme: none, minimal: true}}\n---\n\nA test.\n"
# The user's own templates, citation style and reference.docx would otherwise replace Pandoc's.
_NO_USER_FILES = "--data-dir=no-such-folder"
# HTML for which Pandoc reads no file and no URL, whatever the text asks of it.
BARE = "bare"
_PANDOC_OPTIONS = {
    BARE: ["--to=html5", "--mathml", "--sandbox", "--bibliography=references.bib"],
    "html": [
        "--to=html5",
        "--embed-resources",
        "--mathml",
        "--css=style.css",
        "--toc",
        "--toc-depth=1",
        "--section-divs",
        "--metadata=document-css:false",
    ],
    "pdf": [
        "--to=typst-citations",
        "--include-in-header=style.typ",
        "--variable=papersize:us-letter",
        "--variable=fontsize:10pt",
    ],
    "docx": ["--to=docx"],
}


def choose_renderer(asked: str) -> str:
    if asked == "quarto" and not shutil.which("quarto"):
        raise InputError(
            "renderer: quarto is not on PATH. Install Quarto, or set `renderer: auto`."
        )
    return "quarto" if asked != "pandoc" and shutil.which("quarto") else "pandoc"


def _program(renderer: str) -> str:
    if renderer == "quarto":
        return shutil.which("quarto") or renderer
    import pypandoc

    # pypandoc would take a newer Pandoc from PATH; the pinned one keeps reports reproducible.
    bundled = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    return bundled or str(pypandoc.get_pandoc_path())


def _end(process: subprocess.Popen[bytes]) -> None:
    """Quarto is a script, and its children would live on."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    process.kill()


def _run(name: str, command: list[str], folder: Path | None, seconds: float) -> str:
    """What the program said. It writes to a file, since a stray child could hold a pipe open."""
    remedy = " Repair Quarto, or set `renderer: pandoc`." if name == "quarto" else ""
    with tempfile.TemporaryFile() as said:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                # A fixed date keeps two builds byte-identical.
                env=os.environ
                | {"SOURCE_DATE_EPOCH": str(_FIXED_TIME), "PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.DEVNULL,
                stdout=said,
                stderr=said,
            )
        except OSError as error:
            raise RenderError(f"{name} cannot be started: {error.strerror}.{remedy}") from None
        with process:
            try:
                process.wait(seconds)
            except subprocess.TimeoutExpired:
                _end(process)
                raise RenderError(
                    f"{name} did not finish in {seconds:g} s, and was stopped.{remedy} If it is"
                    " only slow, raise `render_seconds`."
                ) from None
        said.seek(0)
        text = re.sub(r"\x1b\[[\d;]*m", "", said.read(2**24).decode(errors="replace"))
    if broken := _BROKEN.search(text):
        raise InputError(
            f"A report has a broken reference: {broken[0].strip()}. Check your added text; write a"
            " plain @ as \\@."
        )
    if process.returncode:
        log.info("%s", text)
        cause = _CAUSE.search(text) or re.search(r".+(?=\s*\Z)|\Z", text)
        quoted = f": {cause[0].strip()[:300].rstrip('.')}" if cause and cause[0] else ""
        raise RenderError(f"{name} failed with status {process.returncode}{quoted}.{remedy}")
    return text


@functools.cache
def describe_renderer(asked: str, seconds: float = 120) -> str:
    renderer = choose_renderer(asked)
    said = _run(renderer, [_program(renderer), "--version"], None, seconds)
    if not (version := re.search(r"\d+(\.\d+)+", said)):
        raise RenderError(f"{_program(renderer)} gives no version. Set `renderer: pandoc`.")
    return f"{renderer} {version[0]}"


def try_renderer(asked: str, seconds: float) -> None:
    """Find a renderer that is broken or hangs, before any result is touched."""
    try:
        if describe_renderer(asked, seconds / 4).startswith("quarto"):
            with files.scratch_folder() as scratch:
                (scratch / SOURCE).write_text(_TEST_PAGE, encoding="utf-8")
                _render_one("quarto", scratch, "html", seconds / 4)
    except RenderError as error:
        raise InputError(f"renderer: {error}") from None


def parse_markdown(text: str) -> Any:
    """Pandoc's tree of a text, as JSON."""
    with files.scratch_folder() as scratch:
        (scratch / "text.md").write_text(text, encoding="utf-8")
        command = [_program("pandoc"), "text.md", _NO_USER_FILES, "--sandbox", "--output=text.json"]
        _run("pandoc", command, scratch, 30)
        return files.read_json(scratch / "text.json")


def _render_one(renderer: str, folder: Path, kind: str, seconds: float) -> Path:
    output = folder / f"report.{'html' if kind == BARE else kind}"
    written = "report.typ" if kind == "pdf" else output.name
    if renderer == "quarto":
        # Quarto would otherwise take the settings of any project in a folder above.
        (folder / "_quarto.yml").write_text("project: {type: default}\n", encoding="utf-8")
        command = ["render", SOURCE, "--to", "typst" if kind == "pdf" else kind]
    else:
        command = [
            SOURCE,
            # A larger nursery spares Pandoc a fifth of its time in garbage collection.
            *("+RTS", "-A32m", "-RTS"),
            _NO_USER_FILES,
            "--from=markdown",
            "--standalone",
            f"--lua-filter={resources.REPORT_SOURCES / 'crossref.lua'}",
            "--lua-filter=panels.lua",
            "--citeproc",
            f"--output={written}",
            *_PANDOC_OPTIONS[kind],
        ]
    _run(renderer, [_program(renderer), *command], folder, seconds)
    if kind == "pdf" and renderer == "pandoc":
        _run("typst", [sys.executable, "-P", "-c", _TYPST], folder, seconds)
    if not output.is_file() or not output.stat().st_size:
        raise RenderError(f"{renderer} ended without writing the {kind} report.")
    if kind == "docx":
        restyle(output)
    return output


def render(folder: Path, outputs: Mapping[str, Path], asked: str, seconds: float) -> Iterator[Path]:
    """Render a folder's report in a private copy of the folder. Yields each path once written."""
    renderer = choose_renderer(asked)
    log.info("Rendering with %s", describe_renderer(asked, seconds))
    with files.scratch_folder() as scratch:
        for name in (SOURCE, *SUPPORT_FILES):
            shutil.copyfile(folder / name, scratch / name)
        shutil.copytree(folder / "figures", scratch / "figures")
        for kind, path in outputs.items():
            rendered = _render_one(renderer, scratch, kind, seconds)
            with files.atomic(path) as partial:
                shutil.copyfile(rendered, partial)
            yield path
