"""The rules of the closed loop."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from lbar.assessment.evaluate import evaluate
from lbar.errors import CannotFitError
from lbar.provenance import plan
from lbar.report.evaluation import write_evaluation_page
from lbar.results import read_table, write_table
from lbar.simulation.loop import scores
from lbar.steps.breakdown import Breakdown
from lbar.steps.job import Job
from lbar.steps.reporting import About


def evaluate_batch(job: Job) -> None:
    """A stock that has no operating models must not stop the others, so its batch says why."""
    config, (key, replicates) = job.config, plan.evaluation_batch(job.key)
    status, settings = job.value("assess_status"), config.stocks[key]
    try:
        if isinstance(status, Breakdown):
            raise CannotFitError(status.reason)
        table = evaluate(status, settings, config.evaluation, config.seed, replicates)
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
