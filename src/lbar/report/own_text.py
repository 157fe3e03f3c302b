"""Check the Markdown that an analyst adds to a report, before anything is fitted."""

import re
from collections.abc import Sequence
from pathlib import Path

from lbar.core import files
from lbar.core.wording import IMAGE_LINK
from lbar.errors import InputError, Problems, RenderError
from lbar.report.rendering import markdown_elements
from lbar.resources import REPORT_SOURCES

_LABEL = re.compile(r"\{[^{}]*#((?:fig|tbl|sec|eq)-[\w-]+)")
_BIBLIOGRAPHY_KEY = re.compile(r"(?m)^@\w+\{([^,\s]+)")


def _read_sources(*patterns: str) -> str:
    paths = (path for pattern in patterns for path in REPORT_SOURCES.glob(pattern))
    return "".join(path.read_text("utf-8") for path in paths)


def check_text(paths: Sequence[Path], template: str) -> None:
    """Refuse broken references and unusual picture links in the files added to one report.

    Which figures and tables a report has depends on its data, which are not yet fitted. So a
    reference is accepted if the report's template names that figure or table anywhere.
    """
    texts = {path: files.read_own_text(path) for path in paths}
    keys = _BIBLIOGRAPHY_KEY.findall(_read_sources("references.bib"))
    keys += _LABEL.findall("\n".join(texts.values()))
    templates = _read_sources(template, "_*.qmd")
    problems = Problems()
    for path, text in texts.items():
        try:
            elements = markdown_elements(text)
        except (RenderError, RecursionError) as error:
            raise InputError(f"{path} cannot be read as Markdown: {error}") from None
        for key in filter(None, (element.get("citationId") for element in elements)):
            kind, _, name = re.sub(r"-\d+$", "", key).partition("-")
            if not (key in keys or (kind in ("fig", "tbl") and f'"{name}"' in templates)):
                line = text.partition(f"@{key}")[0].count("\n") + 1
                problems.add(
                    f"{path}, line {line}: @{key} is a broken reference, as the report has no such"
                    " figure, table or citation. Correct it, or write a plain @ as \\@."
                )
        pictures = sum(element.get("t") == "Image" for element in elements)
        if pictures > len(IMAGE_LINK.findall(text)):
            problems.add(
                f"{path}: write each picture as ![caption](file), with no space in `file`."
            )
    problems.raise_any()
