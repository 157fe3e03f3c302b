"""Render a report's .qmd as HTML, PDF or Word, with Quarto if it is there and Pandoc otherwise.

`setting` is the config's `renderer`: "auto", "quarto" or "pandoc".
"""

import contextlib
import functools
import json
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

from lbar import resources
from lbar.core import files
from lbar.errors import InputError, RenderError
from lbar.report import word

log = logging.getLogger(__name__)
SOURCE = "report.qmd"
SUPPORT_FILES = ("style.css", "style.typ", "panels.lua", "references.bib")
# Both renderers print these messages but still exit with status 0, so their output is searched.
_BROKEN_REFERENCE = re.compile(
    r"(?im)^.*(unable to resolve|citation .* not found|could not fetch|could not find image).*$"
)
_ERROR_LINE = re.compile(r"(?im)(?:^\W*error\b|\berror:).*")
_LAST_LINE = re.compile(r".+(?=\s*\Z)")
# The start of 2000. A fixed date keeps two builds byte-identical.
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
# The name of an extra format, used to audit a report. It is HTML rendered in Pandoc's sandbox, so
# that the report's text cannot make Pandoc read any file or URL.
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


def choose_renderer(setting: str) -> str:
    """Return "quarto" or "pandoc"."""
    if setting != "pandoc" and shutil.which("quarto"):
        return "quarto"
    if setting == "quarto":
        raise InputError(
            "renderer: quarto is not on PATH. Install Quarto, or set `renderer: auto`."
        )
    return "pandoc"


def _program_path(name: str) -> str:
    if name == "typst":
        # Typst is a Python package, and is run in a process that can be stopped.
        return sys.executable
    if name == "quarto":
        return shutil.which(name) or name
    import pypandoc

    # pypandoc would take a newer Pandoc from PATH; the pinned one keeps reports reproducible.
    bundled = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    return bundled or pypandoc.get_pandoc_path()


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    """Kill a process and its children. Quarto is a script, whose children would outlive it."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    process.kill()


def _run(name: str, arguments: list[str], folder: Path | None, seconds: float) -> str:
    """Run a program for at most `seconds`, and return what it printed."""
    remedy = " Repair Quarto, or set `renderer: pandoc`." if name == "quarto" else ""
    # The output goes to a file, since a leftover child process could hold a pipe open for ever.
    with tempfile.TemporaryFile() as printed:
        try:
            process = subprocess.Popen(
                [_program_path(name), *arguments],
                cwd=folder,
                env=os.environ
                | {"SOURCE_DATE_EPOCH": str(_FIXED_TIME), "PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=printed,
            )
        except OSError as error:
            raise RenderError(f"{name} cannot be started: {error.strerror}.{remedy}") from None
        with process:
            try:
                process.wait(seconds)
            except subprocess.TimeoutExpired:
                _kill_with_children(process)
                raise RenderError(
                    f"{name} did not finish in {seconds:g} s, and was stopped.{remedy} If it is"
                    " only slow, raise `render_seconds`."
                ) from None
        printed.seek(0)
        # Read up to 16 MB, without the terminal's colour codes.
        text = re.sub(r"\x1b\[[\d;]*m", "", printed.read(2**24).decode(errors="replace"))
    if broken := _BROKEN_REFERENCE.search(text):
        raise InputError(
            f"A report has a broken reference: {broken[0].strip()}. Check your added text; write a"
            " plain @ as \\@."
        )
    if process.returncode:
        log.info("%s", text)
        cause = _ERROR_LINE.search(text) or _LAST_LINE.search(text)
        quoted = f": {cause[0].strip()[:300].rstrip('.')}" if cause else ""
        raise RenderError(f"{name} failed with status {process.returncode}{quoted}.{remedy}")
    return text


@functools.cache
def describe_renderer(setting: str, seconds: float = 120) -> str:
    """Return the renderer's name and version."""
    renderer = choose_renderer(setting)
    printed = _run(renderer, ["--version"], None, seconds)
    if version := re.search(r"\d+(\.\d+)+", printed):
        return f"{renderer} {version[0]}"
    raise RenderError(f"{_program_path(renderer)} gives no version. Set `renderer: pandoc`.")


def try_renderer(setting: str, seconds: float) -> None:
    """Raise InputError if the renderer is broken or hangs. Call this before changing results."""
    try:
        if describe_renderer(setting, seconds / 4).startswith("quarto"):
            with files.scratch_folder() as scratch:
                (scratch / SOURCE).write_text(_TEST_PAGE, "utf-8")
                _render_format("quarto", scratch, "html", seconds / 4)
    except RenderError as error:
        raise InputError(f"renderer: {error}") from None


def markdown_elements(text: str) -> list[dict[str, Any]]:
    """Return a flat list of the objects in Pandoc's JSON syntax tree of a Markdown text.

    An object that is nested in another is listed separately, and replaced there by None.
    """
    with files.scratch_folder() as scratch:
        (scratch / "text.md").write_text(text, "utf-8")
        _run("pandoc", ["text.md", _NO_USER_FILES, "--sandbox", "--output=text.json"], scratch, 30)
        elements: list[dict[str, Any]] = []
        json.loads((scratch / "text.json").read_bytes(), object_hook=elements.append)
    return elements


def _render_format(renderer: str, folder: Path, kind: str, seconds: float) -> Path:
    """Render the folder's report in one format, beside its source, and return the new file."""
    output = folder / f"report.{'html' if kind == BARE else kind}"
    if renderer == "quarto":
        # Quarto would otherwise take the settings of any project in a folder above.
        (folder / "_quarto.yml").write_text("project: {type: default}\n", "utf-8")
        arguments = ["render", SOURCE, "--to", "typst" if kind == "pdf" else kind]
    else:
        arguments = [
            SOURCE,
            # A larger allocation area saves Pandoc a fifth of its time in garbage collection.
            "+RTS",
            "-A32m",
            "-RTS",
            _NO_USER_FILES,
            "--from=markdown",
            "--standalone",
            f"--lua-filter={resources.REPORT_SOURCES / 'crossref.lua'}",
            "--lua-filter=panels.lua",
            "--citeproc",
            "--output=report.typ" if kind == "pdf" else f"--output={output.name}",
            *_PANDOC_OPTIONS[kind],
        ]
    _run(renderer, arguments, folder, seconds)
    if kind == "pdf" and renderer == "pandoc":
        _run("typst", ["-P", "-c", _TYPST], folder, seconds)
    if not output.is_file() or not output.stat().st_size:
        raise RenderError(f"{renderer} ended without writing the {kind} report.")
    if kind == "docx":
        word.restyle(output)
    return output


def render(
    folder: Path, outputs: Mapping[str, Path], setting: str, seconds: float
) -> Iterator[Path]:
    """Render a report in a private copy of its folder, and yield each path once it is written.

    `outputs` has the path to write for each format.
    """
    renderer = choose_renderer(setting)
    log.info("Rendering with %s", describe_renderer(setting, seconds))
    with files.scratch_folder() as scratch:
        for name in (SOURCE, *SUPPORT_FILES):
            shutil.copyfile(folder / name, scratch / name)
        shutil.copytree(folder / "figures", scratch / "figures")
        for kind, path in outputs.items():
            rendered = _render_format(renderer, scratch, kind, seconds)
            with files.atomic(path) as partial:
                shutil.copyfile(rendered, partial)
            yield path
