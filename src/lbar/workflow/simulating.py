"""The rules of the closed loop, and of the simulation study."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from lbar.core.seeds import seed_for
from lbar.errors import CannotFitError
from lbar.report.evaluation import write_evaluation_page
from lbar.report.figures.simulation import study_pictures
from lbar.report.loaded import Results
from lbar.report.page import write_page
from lbar.results import STUDY_FOLDER, STUDY_TABLES, graph, read_table, write_table
from lbar.simulation import study
from lbar.simulation.loop import scores
from lbar.simulation.loop.real_stock import RealStock
from lbar.stages import evaluate_batch as stage
from lbar.stages.running import call_by_name, values_for
from lbar.workflow.job import Job
from lbar.workflow.reporting import About


def evaluate_batch(job: Job) -> None:
    """A stock that has no operating models must not stop the others, so its batch says why."""
    config, (key, replicates) = job.config, graph.evaluation_batch(job.key)
    values = values_for(key, config, job.earlier)
    values["evaluation"] = config.evaluation
    try:
        if "breakdown" in values:
            raise CannotFitError(values["breakdown"])
        table = stage.evaluate_batch(call_by_name(RealStock, values), config.seed, replicates)
    except CannotFitError as error:
        table = pd.DataFrame({"reason": [str(error)]})
    write_table(job.outputs[0], table)


def report_evaluation(job: Job, about: About) -> Path:
    config, key, folder = job.config, job.key, job.layout.evaluation(job.key)
    replicates = pd.concat(read_table(path) for path in job.inputs if path.suffix == ".csv")
    for name, table in scores.tables_of(replicates).items():
        write_table(folder / f"{name}.csv", table)
    shown = {
        "advice": config.stocks[key].advice.model_dump(mode="json", exclude_defaults=True),
        "evaluation": config.evaluation.model_dump(mode="json", exclude_defaults=True),
    }
    provenance = about([("summarise_stock", key)], {k: v for k, v in shown.items() if v})
    write_evaluation_page(job.layout, config, key, provenance)
    return folder


def simulate_batch(job: Job) -> None:
    scenario, sd, replicates = graph.study_batches(job.config)[job.key]
    # Each replicate has its own stream, so the size of a job changes no result.
    seeds = [seed_for(job.config.seed, "study", scenario, str(sd), str(n)) for n in replicates]
    write_table(
        job.outputs[0], study.run_replicates(scenario, sd, seeds, job.config.study.index_scale)
    )


def report_study(job: Job, about: About) -> Path:
    folder, design = job.layout.page(STUDY_FOLDER), job.config.study
    replicates = pd.concat(read_table(path) for path in job.inputs if path.suffix == ".csv")
    scores, patterns = study.performance(replicates), study.residual_patterns(replicates)
    tables = scores, patterns, study.against_the_paper(scores, patterns), study.exceptions(scores)
    for name, table in zip(STUDY_TABLES, tables, strict=True):
        write_table(folder / f"{name}.csv", table)
    r, shown = Results(folder), design.model_dump(exclude_defaults=True)
    provenance = about([], shown)
    write_page(folder, "study.qmd", study_pictures(r), {}, r=r, study=design, provenance=provenance)
    return folder
