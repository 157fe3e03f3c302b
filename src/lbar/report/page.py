"""Fill a template, and write the .qmd, its figures and its style files into one folder.

Each value put into a template is escaped unless it is `Markup`, so that a user's text is never read
as Markdown.
"""

import re
import shutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from lbar.core import files, wording
from lbar.report.figures import Picture, frame
from lbar.report.loaded import Results
from lbar.report.markdown import (
    WORDS,
    Markup,
    escape,
    interval,
    is_missing,
    metadata,
    number,
    table,
)
from lbar.report.rendering import SOURCE, SUPPORT_FILES
from lbar.resources import REPORT_SOURCES

# A figure that is drawn taller than this is shown smaller, so that it fits on a printed page.
TALLEST_INCHES = 8.5

# What made a report, and from which inputs, for its appendix.
Provenance = dict[str, Any]

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(REPORT_SOURCES),
    undefined=jinja2.StrictUndefined,
    finalize=escape,
    extensions=["jinja2.ext.do"],
    trim_blocks=True,
    lstrip_blocks=True,
    comment_start_string="<#",
    comment_end_string="#>",
)
_TEMPLATES.filters |= {
    "metadata": metadata,
    "number": number,
    "plural": wording.plural,
    "words": wording.join_words,
    # This marks text as safe. Use it only on a macro or a `{% set %}` block, whose values have
    # already been escaped.
    "filled_block": lambda block: Markup(" ".join(block.split())),
}
_TEMPLATES.tests["known"] = lambda value: not is_missing(value)
_TEMPLATES.globals.update(table=table, interval=interval, WORDS=WORDS)


def _save_picture(name: str, picture: Picture, folder: Path) -> Markup:
    """Save a picture, and return the Markdown that shows it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        frame.save(picture.figure, folder / f"{name}.png")
    alt = re.sub(r'["{}<>\\]', "", picture.alt)
    width = min(100, 100 * TALLEST_INCHES / picture.figure.get_figheight())
    return Markup(
        f'\n![{escape(picture.caption)}](figures/{name}.png){{#fig-{name} fig-alt="{alt}"'
        f" width={width:.0f}%}}\n"
    )


def _added_text(section: str, path: Path, folder: Path, find: Callable[[Path], Path]) -> Markup:
    """Return an analyst's Markdown, unescaped, and copy its pictures into `folder`.

    The links to the pictures are changed to point at the copies. `find` turns a path as the config
    gives it into the path of the file to read.
    """

    def copy_picture(link: re.Match[str]) -> str:
        name = f"{section}-{link.start()}{Path(link[2]).suffix}"
        shutil.copyfile(find(path.parent / link[2]), folder / name)
        return f"{link[1]}figures/{name}"

    text = wording.IMAGE_LINK.sub(copy_picture, files.read_own_text(find(path)))
    return Markup(f"\n{text}\n")


def write_page(
    folder: Path,
    template: str,
    pictures: Mapping[str, Picture | None],
    text: Mapping[Any, str],
    **context: Any,
) -> None:
    """Write report.qmd, its figures and its style files into `folder`.

    Pictures that are None are skipped. `text` has the path of the analyst's Markdown file for each
    section. `context` holds the template's variables, and must include `provenance`. Its `results`
    default to the tables in `folder`.
    """
    with files.atomic(folder / "figures") as scratch:
        scratch.mkdir()
        context["figures"] = {
            name: _save_picture(name, picture, scratch)
            for name, picture in pictures.items()
            if picture
        }
        context["added_text"] = {
            section: _added_text(section, Path(path), scratch, context["provenance"]["find"])
            for section, path in text.items()
        }
    for name in SUPPORT_FILES:
        files.write_text(folder / name, (REPORT_SOURCES / name).read_text("utf-8"))
    context.setdefault("results", Results(folder))
    page = _TEMPLATES.get_template(template).render(context)
    files.write_text(folder / SOURCE, re.sub(r"\n{3,}", "\n\n", page) + "\n")
