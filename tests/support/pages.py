"""Pages made from stored results, with no fitting."""

import html
import re
import shutil

import numpy as np
import pandas as pd

from lbar.audit.manifest import describe_software
from lbar.audit.reports import ReportWriter
from lbar.config.project import Config
from lbar.report.comparison import write_comparison_page
from lbar.results import Layout, read_table, write_table

JARGON = re.compile(
    r"\b(?:ML|MLCR|MSM\d|SSM|LBSPR|SPR|AICc|CV|Linf|Lc|Lmat|[FZMK]|F\d+%?|\d changes?|\w+_\w+"
    r"|residuals|selectivity|Integrated|Mixed|rho)\b"
)
KINDS = ["Mérou", "Snapper", "Grunt", "Parrotfish, north coast and offshore banks", "Jack"]


def text_of(page):
    bare = re.sub(r"<(style|script).*?</\1>|<[^>]+>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(bare).split())


def first_page(path):
    """Return the words of a stock's first page, with its picture's description."""
    page = path.read_text(encoding="utf-8").partition('id="summary"')[2]
    page = page.partition('id="technical-summary"')[0]
    return text_of(re.sub(r'<img[^>]* alt="([^"]*)"[^>]*>', r"\1 ", f"<{page}>"))


def provenance(config):
    writer = ReportWriter(config, Layout(config.results), describe_software(), renderer="")
    return writer._provenance([], [], {})


def copy_jittered(source, folder, factor, **status):
    """Copy a stock's tables with F over its limit multiplied, and return its summary row."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("figures"))
    for name in ("status_by_year", "status"):
        table = read_table(folder / f"{name}.csv")
        table[table.filter(like="f_over_f").columns] *= factor
        write_table(folder / f"{name}.csv", table)
    if table["f_over_f_target"].notna().all():
        is_over = table["f_over_f_target"].iloc[0] > 1
        status["status"] = "overfishing" if is_over else "not overfishing"
        status["p_overfishing"] = 1 / (1 + table["f_over_f_target"].iloc[0] ** -3)
    table = table.assign(**status)
    write_table(folder / "status.csv", table)
    return table.astype(object)


def write_many_stocks(example, folder, count):
    """Write the comparison of stocks copied from the example's, and return their summary."""
    layout, rng = Layout(folder), np.random.default_rng(1)
    sources = sorted((example / "results/stocks").iterdir())
    summary = pd.concat(
        copy_jittered(
            sources[n % len(sources)],
            layout.stock(f"s{n}"),
            rng.lognormal(0, 1),
            stock=f"s{n}",
            name=f"{KINDS[n % len(KINDS)]} {n}",
            fish=round(10 ** rng.uniform(2, 6)),
        )
        for n in range(count)
    )
    write_table(layout.summary, summary)
    config = Config.model_construct(title="Many stocks", stocks={}, sources={})
    write_comparison_page(layout, config, provenance(config))
    return summary
