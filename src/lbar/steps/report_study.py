"""Rule report_study: the simulation study's tables and report."""

from __future__ import annotations

import pandas as pd

from lbar.config.project import Config
from lbar.provenance.plan import formats, study_batches
from lbar.report.figures import study as figures
from lbar.report.loaded import Results
from lbar.report.page import write_page
from lbar.report.rendering import render
from lbar.results import STUDY_FOLDER, STUDY_TABLES, Layout, read_table, write_table
from lbar.simulation import study
from lbar.steps.describing import appendix


def report_study(config: Config, key: str, layout: Layout) -> None:
    folder = layout.page(STUDY_FOLDER)
    replicates = pd.concat([read_table(layout.batch(name)) for name in study_batches(config)])
    scores, patterns = study.performance(replicates), study.residual_patterns(replicates)
    tables = scores, patterns, study.against_the_paper(scores, patterns), study.exceptions(scores)
    for name, table in zip(STUDY_TABLES, tables, strict=True):
        write_table(folder / f"{name}.csv", table)
    r = Results(folder)
    pictures = {
        "bias": figures.performance(r, "percent_bias", "bias"),
        "rmse": figures.performance(r, "percent_rmse", "RMSE"),
        "residuals": figures.residual_patterns(r),
    }
    provenance = appendix(config, layout, [], config.study.model_dump(exclude_defaults=True))
    write_page(
        folder, "study.qmd", pictures.items(), {}, r=r, study=config.study, provenance=provenance
    )
    render(folder, {kind: folder / f"report.{kind}" for kind in formats(config)}, config.renderer)
