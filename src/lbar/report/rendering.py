"""Render a .qmd with Quarto when it is there, and with Pandoc otherwise."""

from __future__ import annotations

import functools
import logging
import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from lbar import files, resources
from lbar.errors import InputError
from lbar.report.word import restyle

log = logging.getLogger(__name__)
SOURCE = "report.qmd"
SUPPORT_FILES = ("style.css", "style.typ", "references.bib")
# Both renderers report these and still exit 0.
_BROKEN = re.compile(
    r"^.*(unable to resolve|citation .* not found|could not fetch|could not find image).*$",
    re.IGNORECASE | re.MULTILINE,
)
_PANDOC_OPTIONS = {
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


@functools.cache
def describe_renderer(asked: str) -> str:
    renderer = choose_renderer(asked)
    answer = subprocess.run(
        [_program(renderer), "--version"], capture_output=True, text=True, check=True
    )
    return f"{renderer} {answer.stdout.splitlines()[0].split()[-1]}"


def _run(command: list[str], folder: Path) -> None:
    done = subprocess.run(
        command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace", check=False
    )
    said = re.sub(r"\x1b\[[\d;]*m", "", done.stdout + done.stderr)
    if broken := _BROKEN.search(said):
        raise InputError(
            f"A report has a broken reference: {broken[0].strip()}. Check your added text; write a"
            " plain @ as \\@."
        )
    if done.returncode:
        raise RuntimeError(f"{Path(command[0]).name} failed:\n{said}")


def _render_one(renderer: str, folder: Path, kind: str) -> Path:
    output = folder / f"report.{kind}"
    if renderer == "quarto":
        _run(
            [_program(renderer), "render", SOURCE, "--to", "typst" if kind == "pdf" else kind],
            folder,
        )
        return output
    written = "report.typ" if kind == "pdf" else output.name
    crossref = resources.REPORT_SOURCES / "crossref.lua"
    common = [
        # A larger nursery spares Pandoc a fifth of its time in garbage collection.
        *("+RTS", "-A32m", "-RTS"),
        "--from=markdown",
        "--standalone",
        f"--lua-filter={crossref}",
        "--citeproc",
        f"--output={written}",
    ]
    _run([_program(renderer), SOURCE, *common, *_PANDOC_OPTIONS[kind]], folder)
    if kind == "pdf":
        import typst

        typst.compile(str(folder / written), output=str(output), ignore_system_fonts=True)
    return output


def render(folder: Path, outputs: Mapping[str, Path], asked: str) -> None:
    """Render a folder's report to each format's path, in a private copy of the folder."""
    renderer = choose_renderer(asked)
    log.info("Rendering with %s", describe_renderer(asked))
    with files.scratch_folder() as scratch:
        for name in (SOURCE, *SUPPORT_FILES):
            shutil.copyfile(folder / name, scratch / name)
        shutil.copytree(folder / "figures", scratch / "figures")
        for kind, path in outputs.items():
            rendered = _render_one(renderer, scratch, kind)
            if kind == "docx":
                restyle(rendered)
            with files.atomic(path) as partial:
                shutil.copyfile(rendered, partial)
