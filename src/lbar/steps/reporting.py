"""The rules that turn result tables into pages, and the one that gathers the manifest."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from lbar.provenance import manifest, plan
from lbar.provenance.describing import appendix
from lbar.report.comparison import write_comparison_page
from lbar.report.complex import write_complex_page
from lbar.report.figures.study import pictures
from lbar.report.loaded import Results
from lbar.report.page import write_page
from lbar.report.rendering import render
from lbar.report.reproduction import write_reproduction_page
from lbar.report.stock import write_stock_page
from lbar.report.workbook import write_summaries
from lbar.results import STUDY_FOLDER, STUDY_TABLES, read_table, write_table
from lbar.simulation import study
from lbar.steps.job import Job


def _render(job: Job, folder: Path) -> None:
    kinds = plan.formats(job.config)
    outputs = {path.suffix[1:]: path for path in job.outputs if path.suffix[1:] in kinds}
    render(folder, outputs, job.config.renderer)


def report_stock(job: Job) -> None:
    config, key, folder = job.config, job.key, job.layout.stock(job.key)
    hidden = {"name", "life_history", "caveats"}
    shown = config.stocks[key].model_dump(mode="json", exclude_defaults=True, exclude=hidden)
    jobs = [("summarise_stock", key), *(("fit_complex", group) for group in config.complexes)]
    write_stock_page(folder, config, key, appendix(config, job.layout, jobs, shown))
    _render(job, folder)


def report_complex(job: Job) -> None:
    config, key, folder = job.config, job.key, job.layout.complex(job.key)
    shown = config.complexes[key].model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    write_complex_page(
        folder, config, key, appendix(config, job.layout, [("fit_complex", key)], shown)
    )
    _render(job, folder)


def compare_stocks(job: Job) -> None:
    config, layout, keys = job.config, job.layout, {"confidentiality", "renderer", "formats"}
    write_summaries(layout, config.stocks, config.complexes)
    shown = config.model_dump(mode="json", exclude_defaults=True, include=keys)
    jobs = [("summarise_stock", key) for key in config.stocks]
    write_comparison_page(layout, config, appendix(config, layout, jobs, shown))
    _render(job, layout.page("comparison"))


def reproduce_papers(job: Job) -> None:
    jobs = [("summarise_stock", key) for key in job.config.stocks]
    write_reproduction_page(job.layout, job.config, appendix(job.config, job.layout, jobs, {}))
    _render(job, job.layout.page("reproduction"))


def report_study(job: Job) -> None:
    folder, design = job.layout.page(STUDY_FOLDER), job.config.study
    replicates = pd.concat(map(read_table, job.inputs))
    scores, patterns = study.performance(replicates), study.residual_patterns(replicates)
    tables = scores, patterns, study.against_the_paper(scores, patterns), study.exceptions(scores)
    for name, table in zip(STUDY_TABLES, tables, strict=True):
        write_table(folder / f"{name}.csv", table)
    r, shown = Results(folder), design.model_dump(exclude_defaults=True)
    provenance = appendix(job.config, job.layout, [], shown)
    write_page(folder, "study.qmd", pictures(r), {}, r=r, study=design, provenance=provenance)
    _render(job, folder)


def write_manifest(job: Job) -> None:
    config = job.config.model_copy(update={"results": job.params["results"]})
    names, overrides = list(job.params["config_files"]), job.params["overrides"]
    manifest.write_manifest(job.layout, config, names, overrides, plan.jobs(config))
