"""Fill a template: the .qmd, its figures and its style files, side by side in one folder."""

from __future__ import annotations

import re
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from lbar import resources
from lbar.core import files, wording
from lbar.core.wording import IMAGE_LINK
from lbar.report import markdown
from lbar.report.figures import frame
from lbar.report.figures.style import Picture
from lbar.report.markdown import Markup
from lbar.report.rendering import SOURCE, SUPPORT_FILES

# In inches, as drawn. A taller figure is shown smaller, so that it fits on a printed page.
TALLEST = 8.5


def _environment() -> jinja2.Environment:
    """Every value is escaped unless it is Markup."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.REPORT_SOURCES),
        undefined=jinja2.StrictUndefined,
        finalize=markdown.escape,
        trim_blocks=True,
        lstrip_blocks=True,
        comment_start_string="<#",
        comment_end_string="#>",
    )
    environment.filters |= {
        "metadata": markdown.metadata,
        "number": markdown.number,
        "plural": wording.plural,
        "words": wording.join_words,
    }
    return environment


def _save(name: str, picture: Picture, folder: Path) -> Markup:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        frame.save(picture.figure, folder / f"{name}.png")
    alt = re.sub(r'["{}<>\\]', "", picture.alt)
    width = min(100, 100 * TALLEST / picture.figure.get_figheight())
    return Markup(
        f'\n![{markdown.escape(picture.caption)}](figures/{name}.png){{#fig-{name} fig-alt="{alt}"'
        f" width={width:.0f}%}}\n"
    )


def _own_text(section: str, path: Path, folder: Path, find: Callable[[Path], Path]) -> Markup:
    """An analyst's Markdown as they wrote it, with its pictures copied beside the others."""

    def copy(link: re.Match[str]) -> str:
        name = f"{section}-{link.start()}{Path(link[2]).suffix}"
        shutil.copyfile(find(path.parent / link[2]), folder / name)
        return f"{link[1]}figures/{name}"

    return Markup("\n" + IMAGE_LINK.sub(copy, files.read_own_text(find(path))) + "\n")


def write_page(
    folder: Path,
    template: str,
    pictures: Iterable[tuple[str, Picture | None]],
    text: Mapping[Any, str],
    **context: Any,
) -> None:
    with files.atomic(folder / "figures") as scratch:
        scratch.mkdir()
        figures = {name: _save(name, picture, scratch) for name, picture in pictures if picture}
        find = context["provenance"]["find"]
        own = {part: _own_text(part, Path(path), scratch, find) for part, path in text.items()}
    for name in SUPPORT_FILES:
        files.write_text(
            folder / name, (resources.REPORT_SOURCES / name).read_text(encoding="utf-8")
        )
    filled = (
        _environment()
        .get_template(template)
        .render(figures=figures, own=own, table=markdown.table, **context)
    )
    files.write_text(folder / SOURCE, re.sub(r"\n{3,}", "\n\n", filled) + "\n")
