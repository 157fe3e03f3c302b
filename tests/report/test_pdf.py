"""The PDF's pages, measured, as each kind of block meets the foot of a page."""

import re
import shutil

import pandas as pd
import pytest
from PIL import Image
from support import pdf
from support.pages import provenance

from lbar.config.project import Config
from lbar.report import markdown
from lbar.report.page import write_page
from lbar.report.rendering import render

# Inches of a page left free when a block begins.
ROOMS = (0.4, 0.6, 0.8, 1.1, 1.6, 2.4)
SHORT, LONG = 12, 40
PROSE = "\n\n".join(["Words that fill the page. " * 30] * 8)


def table(name, rows):
    frame = pd.DataFrame({"name": [f"{name}-{row}" for row in range(rows)], "value": 1.5})
    return markdown.table(name, "Rows.", frame, [("name", f"Head of {name}"), ("value", "Value")])


def leaving(inches):
    """A new page, inked down to so far from its foot."""
    ink = f"#rect(width: 100%, height: {9.2 - inches}in, fill: gray)[Ink]"
    return f"```{{=typst}}\n#pagebreak()\n{ink}\n```\n"


def build(folder, renderer, parts):
    """A report whose appendix is the given Markdown."""
    (folder / "text.md").write_text("\n\n".join(parts))
    about, text = provenance(Config.model_construct()), {"appendix": folder / "text.md"}
    write_page(folder, "_page.qmd", {}, text, title="T", subtitle="S", provenance=about)
    return next(render(folder, {"pdf": folder / "made.pdf"}, renderer, 120))


@pytest.fixture(params=["pandoc", "quarto"])
def renderer(request):
    if request.param == "quarto" and not shutil.which("quarto"):
        pytest.skip("Quarto is not on PATH")
    return request.param


def test_tables_and_headings_at_the_foot_of_a_page(tmp_path, renderer):
    parts = []
    for n, room in enumerate(ROOMS):
        parts += [leaving(room), "# Short", table(f"short{n}", SHORT)]
        parts += [leaving(room), "# Long", "## Under it", table(f"long{n}", 2 * LONG)]
        parts += [leaving(room), table(f"bare{n}", LONG)]
        parts += [
            leaving(room),
            "# Blocks",
            f"::: {{#a{n}}}\n::: {{#b{n}}}\n{PROSE[:900]}\n:::\n:::",
        ]
    path = build(tmp_path, renderer, parts)
    assert pdf.stranded(path) == []
    pages = pdf.page_texts(path)
    for n in range(len(ROOMS)):
        assert [page.count(f"short{n}-") for page in pages if f"short{n}" in page] == [SHORT]
        holding = [page for page in pages if f"long{n}" in page]
        assert sum(page.count(f"long{n}-") for page in holding) == 2 * LONG
        assert len(holding) > 1
        assert all(re.search(rf"Head of long{n}.*\n+ ?long{n}-", page) for page in holding)


def test_no_picture_leaves_a_page_half_empty(tmp_path, renderer):
    heights, parts = (3.7, 6, 7, 5, 8), []
    for n, height in enumerate(heights):
        Image.new("L", (65, round(10 * height)), 128).save(tmp_path / f"{n}.png")
        parts += [
            "# Next",
            PROSE[: 1500 * (n % 3 + 1)],
            f"![Grey.]({n}.png){{#fig-p{n} width=100%}}",
        ]
    path = build(tmp_path, renderer, [*parts, PROSE])
    assert max(pdf.blank_shares(path)[:-1]) < 0.5
    assert len(re.findall(r"Figure\s\d: +Grey", "".join(pdf.page_texts(path)))) == len(heights)


@pytest.mark.parametrize(("letters", "is_apart"), [(1500, True), (6500, False)])
def test_a_new_page_follows_the_summary_unless_it_ran_over(tmp_path, letters, is_apart):
    parts = [PROSE[:letters], "Last of it.", "::: {.first-page-end}\n:::", "# The rest"]
    pages = pdf.page_texts(build(tmp_path, "pandoc", parts))
    assert ("The rest" in pages[1], "Last of it." in pages[1]) == (True, not is_apart)
