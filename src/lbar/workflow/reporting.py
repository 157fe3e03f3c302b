"""The rules that turn result tables into pages, and the one that gathers the manifest."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from lbar.audit import manifest
from lbar.audit.describing import appendix
from lbar.audit.manifest import describe_software
from lbar.report.comparison import write_comparison_page
from lbar.report.complex import write_complex_page
from lbar.report.rendering import describe_renderer, render
from lbar.report.reproduction import write_reproduction_page
from lbar.report.stock import write_stock_page
from lbar.report.workbook import write_summaries
from lbar.results import graph
from lbar.results.folder import Folder
from lbar.results.layout import FIGURES
from lbar.workflow.job import Job

# From the jobs that a report rests on and the settings that it shows, its provenance.
About = Callable[[Iterable[tuple[str, str]], Mapping[str, Any]], dict[str, Any]]


def render_report(job: Job, write_source: Callable[[Job, About], Path]) -> str:
    """`write_source` writes a page and figures, and gives their folder. Returns the renderer."""
    config, kinds = job.config, graph.formats(job.config)
    renderer = describe_renderer(config.renderer, config.render_seconds)
    about = partial(appendix, config, job.layout, software=describe_software(), renderer=renderer)
    folder = write_source(job, about)
    outputs = {path.suffix[1:]: path for path in job.outputs if path.suffix[1:] in kinds}
    results = Folder(job.layout)
    results.claim((folder / FIGURES).iterdir())
    for path in render(folder, outputs, config.renderer, config.render_seconds):
        # Snakemake would take this format away if a later one failed.
        results.keep([path] if len(outputs) > 1 else [])
    return renderer


def report_stock(job: Job, about: About) -> Path:
    config, key, folder = job.config, job.key, job.layout.stock(job.key)
    hidden = {"name", "life_history", "caveats"}
    shown = config.stocks[key].model_dump(mode="json", exclude_defaults=True, exclude=hidden)
    jobs = [("summarise_stock", key), *(("fit_complex", group) for group in config.complexes)]
    write_stock_page(folder, config, key, about(jobs, shown))
    return folder


def report_complex(job: Job, about: About) -> Path:
    config, key, folder = job.config, job.key, job.layout.complex(job.key)
    shown = config.complexes[key].model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    write_complex_page(folder, config, key, about([("fit_complex", key)], shown))
    return folder


def compare_stocks(job: Job, about: About) -> Path:
    config, layout, keys = job.config, job.layout, {"confidentiality", "renderer", "formats"}
    write_summaries(layout, config.stocks, config.complexes)
    shown = config.model_dump(mode="json", exclude_defaults=True, include=keys)
    jobs = [("summarise_stock", key) for key in config.stocks]
    write_comparison_page(layout, config, about(jobs, shown))
    return layout.page("comparison")


def reproduce_papers(job: Job, about: About) -> Path:
    jobs = [("summarise_stock", key) for key in job.config.stocks]
    write_reproduction_page(job.layout, job.config, about(jobs, {}))
    return job.layout.page("reproduction")


def write_manifest(job: Job) -> None:
    config = job.config.model_copy(update={"results": job.params["results"]})
    manifest.write_manifest(job.layout, config, job.params)
