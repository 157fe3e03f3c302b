"""A complex's report."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.report.figures import fits, groups
from lbar.report.figures.style import Picture
from lbar.report.loaded import Results
from lbar.report.page import write_page
from lbar.report.stock import estimates_table

STOCKS_A_FIGURE = 2


def _pictures(
    r: Results, labels: list[str], names: dict[str, str]
) -> Iterator[tuple[str, Picture | None]]:
    if not labels:
        return
    units, members = dict(r("members")[["stock", "unit"]].to_numpy()), list(names.items())
    for start in range(0, len(members), STOCKS_A_FIGURE):
        yield (
            f"fits-{start // STOCKS_A_FIGURE + 1}",
            groups.complex_fits(r, labels, dict(members[start : start + STOCKS_A_FIGURE]), units),
        )
    # Shares of the profile exist only for a fit with a shared change.
    shared = list(r("profiles").query("stock != ''")["label"].unique())
    yield (
        "profile",
        fits.profile(r, labels[0] if labels[0] in shared or not shared else shared[0], names),
    )
    yield "surface", fits.surface(r, labels[0])


def _m_ranges(r: Results) -> pd.DataFrame:
    cases = r("m_factorial").groupby(["label", "stock", "parameter"], sort=False)
    return cases["percent_deviation"].agg(least="min", most="max", cases="size").reset_index()


def write_complex_page(folder: Path, config: Config, key: str, provenance: dict[str, Any]) -> None:
    r, settings = Results(folder), config.complexes[key]
    names = dict(r("members")[["stock", "name"]].to_numpy())
    labels = list(
        r("status_by_model")
        .sort_values("gives_status", ascending=False, kind="stable")["label"]
        .unique()
    )
    write_page(
        folder,
        "complex.qmd",
        _pictures(r, labels, names),
        settings.text,
        r=r,
        settings=settings,
        title=settings.name or key,
        labels=labels,
        named=lambda rows: rows.assign(stock=rows["stock"].map(names).fillna("all")),
        estimates=estimates_table(r, labels),
        m_ranges=_m_ranges(r),
        provenance=provenance,
    )
