"""Render a .qmd with Quarto when it is there, and with Pandoc otherwise.

Mend Word's defaults, which are too large for tables of numbers, and split them anywhere.
"""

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
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lbar import resources
from lbar.core import files
from lbar.errors import InputError, RenderError

# In half-points. Table cells have the style Compact.
_SIZES = {
    "Title": 40, "Date": 20, "Heading1": 30, "Heading2": 24, "Heading3": 22, "Headline": 22,
    "BodyText": 20, "Compact": 16, "VerbatimChar": 16, "Caption": 17, "Bibliography": 19,
}  # fmt: skip
# The fill of each style that panels.lua gives.
_FILLS = {"Headline": "EDF0F2", "Warnings": "FDF7E8"}
# A table of up to this many rows is kept on one page.
SHORT_TABLE = 18
_TABLE = re.compile(r"<w:tbl>.*?</w:tbl>", re.DOTALL)
# Quarto sets each figure or table, with its caption, in the one cell of another table.
_WRAPPED = re.compile(
    r"<w:tbl>(?:(?!<w:tr>).)*<w:tr><w:tc><w:tcPr />"
    r'(?P<float><w:bookmarkStart (?P<id>w:id="\d+") w:name="(?P<kind>fig|tbl)-.*?'
    r"<w:bookmarkEnd (?P=id) />)(?:<w:p />)?</w:tc></w:tr></w:tbl>",
    re.DOTALL,
)
_CENTRED = '<w:jc w:val="center" />'


def _resized(styles: str, name: str, size: int) -> str:
    def resize(style: re.Match[str]) -> str:
        text = (
            style[0]
            if "</w:rPr>" in style[0]
            else style[0].replace("</w:style>", "<w:rPr></w:rPr></w:style>")
        )
        return re.sub(r"<w:sz [^>]*>", "", text).replace(
            "</w:rPr>", f'<w:sz w:val="{size}"/></w:rPr>'
        )

    return re.sub(
        rf'<w:style [^>]*w:styleId="{name}".*?</w:style>', resize, styles, flags=re.DOTALL
    )


def _styles(styles: str) -> str:
    for name, fill in _FILLS.items():
        styles = re.sub(
            rf'(w:styleId="{name}".*?)(?=</w:style>)',
            rf'\1<w:pPr><w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>'
            '<w:spacing w:before="60" w:after="60"/></w:pPr>',
            styles,
            flags=re.DOTALL,
        )
    for name, size in _SIZES.items():
        styles = _resized(styles, name, size)
    styles = re.sub(r'(<w:(?:left|right) w:type="dxa" w:w=)"108"', r'\1"60"', styles)
    # A caption needs room above it, or it clings to the table before.
    return styles.replace('w:after="120" w:before="0"', 'w:after="120" w:before="160"')


def _unwrapped(wrapped: re.Match[str]) -> str:
    """Inside the cell, every column is centred, and Word would not repeat a table's heading."""
    is_table = wrapped["kind"] == "tbl"
    caption = f'<w:pPr><w:pStyle w:val="{"Table" if is_table else "Image"}Caption" /></w:pPr>'
    text = re.sub(
        rf"<w:pPr>{_CENTRED}</w:pPr><w:pPr>.*?</w:pPr>", caption, wrapped["float"], flags=re.DOTALL
    )
    text = text.replace(_CENTRED, "")
    return text if is_table else text.replace('"Compact"', '"CaptionedFigure"')


def _kept_whole(table: re.Match[str]) -> str:
    if table[0].count("<w:tr>") > SHORT_TABLE:
        return table[0]
    rows, start, last = table[0].rpartition("<w:tr>")
    return re.sub(r'<w:pStyle w:val="Compact" ?/>', r"\g<0><w:keepNext/>", rows) + start + last


def restyle(path: Path) -> None:
    with zipfile.ZipFile(path) as document:
        parts = {member: document.read(member) for member in document.infolist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as document:
        for member, content in parts.items():
            if member.filename == "word/styles.xml":
                content = _styles(content.decode()).encode()
            elif member.filename == "word/document.xml":
                text = _WRAPPED.sub(_unwrapped, content.decode())
                content = _TABLE.sub(_kept_whole, text).encode()
            document.writestr(member, content)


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
