"""The report of a stock's closed loop."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.core.wording import RULE_NAMES, join_words, procedure_name
from lbar.report import advice
from lbar.report.figures import simulation as figures
from lbar.report.loaded import Results, StockResults
from lbar.report.page import write_page
from lbar.results import Layout

# ICES asks that the chance of low biomass stay under this in every year.
ICES_RISK = 0.05
# A rule that declines this often is mostly the catch that it started from.
MOSTLY = 0.5


def _scores(r: Results) -> pd.DataFrame:
    """A row for each procedure. Each measure is there as a number, and as text with its error."""
    rows = r("performance")
    shown = [
        ""
        if pd.isna(value)
        else f"{value:.0%} \u00b1 {100 * se:.0f}"
        if se > 5e-4
        else f"{value:.0%}"
        for value, se in zip(rows["value"], rows["se"].fillna(0), strict=True)
    ]
    wide = rows.assign(shown=shown).pivot(index="procedure", columns="measure")
    wide = wide.loc[rows["procedure"].unique()]
    table = wide["value"].astype(float).join(wide["shown"].add_suffix("_shown"))
    return table.assign(
        name=table.index.map(procedure_name), is_rule=table.index.isin([*RULE_NAMES])
    )


def _findings(scores: pd.DataFrame) -> list[str]:
    rules, found = scores[scores["is_rule"]], []
    unavoidable = scores.loc["no fishing", "low_biomass_worst_year"]
    flaws = {
        "gave no advice at most assessments, so mostly the catch before it stood": (
            rules["no_advice"] > MOSTLY
        ),
        "overfished in most years": rules["not_overfishing"] < MOSTLY,
        "took under half of the yield of fishing at the true limit": rules["relative_yield"]
        < MOSTLY,
    }
    for flaw, has_it in flaws.items():
        found += [f"{join_words(rules['name'][has_it])} {flaw}."] * bool(has_it.any())
    if unavoidable >= ICES_RISK:
        found.append(
            f"Even with no fishing, the chance of low biomass reaches {unavoidable:.0%}, so no rule"
            f" can keep it under ICES's {ICES_RISK:.0%} in every year."
        )
    else:
        safe = join_words(rules["name"][rules["low_biomass_worst_year"] < ICES_RISK]) or "No rule"
        found.append(f"{safe} kept the chance of low biomass under {ICES_RISK:.0%} in every year.")
    return found


def write_evaluation_page(
    layout: Layout, config: Config, key: str, provenance: dict[str, Any]
) -> None:
    folder, stock = layout.evaluation(key), StockResults(layout.stock(key))
    r, unit = Results(folder), advice.catch_unit(stock)
    about, has_catch = r("operating_models").iloc[0], bool(stock("series")["catch"].any())
    scores = None if about["reason"] else _scores(r)
    label = f"Catch{f' ({unit})' * bool(unit)}" if has_catch else "Catch over today's"
    write_page(
        folder,
        "evaluation.qmd",
        [] if about["reason"] else figures.pictures(r, label),
        {},
        stock=stock,
        about=about,
        scores=scores,
        findings=[] if scores is None else _findings(scores),
        asked=config.evaluation,
        rules=config.stocks[key].advice.rules,
        provenance=provenance,
    )
