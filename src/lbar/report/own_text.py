"""Find what in an analyst's added text would stop its report, before anything is fitted."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lbar import resources
from lbar.core import files
from lbar.core.wording import IMAGE_LINK
from lbar.errors import InputError, Problems, RenderError
from lbar.report.rendering import parse_markdown

_LABEL = re.compile(r"\{[^{}]*#((?:fig|tbl|sec|eq)-[\w-]+)")


def _elements(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for branch in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(branch, dict | list):
            yield from _elements(branch)


def _may_resolve(key: str, labels: Sequence[str], template: str) -> bool:
    """Which figures and tables a report has depends on its data, so any of its template's pass."""
    kind, _, name = re.sub(r"-\d+$", "", key).partition("-")
    bibliography = (resources.REPORT_SOURCES / "references.bib").read_text(encoding="utf-8")
    return (
        key in labels
        or key in re.findall(r"^@\w+\{([^,\s]+)", bibliography, re.MULTILINE)
        or (kind in ("fig", "tbl") and f'"{name}"' in template)
    )


def check_text(paths: Sequence[Path], template: str) -> None:
    """`paths` are the files added to one report."""
    texts, problems = {path: files.read_own_text(path) for path in paths}, Problems()
    labels = [label for text in texts.values() for label in _LABEL.findall(text)]
    sources = [resources.REPORT_SOURCES / template, *resources.REPORT_SOURCES.glob("_*.qmd")]
    template = "".join(path.read_text(encoding="utf-8") for path in sources)
    for path, text in texts.items():
        try:
            elements = list(_elements(parse_markdown(text)))
        except (RenderError, RecursionError) as error:
            raise InputError(f"{path} cannot be read as Markdown: {error}") from None
        for key in (one["citationId"] for one in elements if "citationId" in one):
            if not _may_resolve(key, labels, template):
                line = text.partition(f"@{key}")[0].count("\n") + 1
                problems.add(
                    f"{path}, line {line}: @{key} is a broken reference, as the report has no such"
                    f" figure, table or citation. Correct it, or write a plain @ as \\@."
                )
        linked = [target for _, target in IMAGE_LINK.findall(text)]
        if sum(one.get("t") == "Image" for one in elements) > len(linked):
            problems.add(
                f"{path}: write each picture as ![caption](file), with no space in `file`."
            )
    problems.raise_any()
