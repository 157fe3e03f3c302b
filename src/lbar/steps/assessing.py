"""The rules that compute. Each reads what came before, calls one stage, and writes."""

from __future__ import annotations

import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from lbar import files
from lbar.assessment import advise_catch as advice_stage
from lbar.assessment import assess_complex as complex_status
from lbar.assessment import assess_status as status_stage
from lbar.assessment import compute_mean_lengths as means_stage
from lbar.assessment import diagnose as diagnosis_stage
from lbar.assessment import fit_complex as complex_stage
from lbar.assessment import fit_models as fits_stage
from lbar.assessment import select_lc as sample_stage
from lbar.assessment import vary_choices as choices_stage
from lbar.ingest.sources import load_source, load_sources
from lbar.models import Fishery, Fleet, Growth, Stock, fit_bayes, fit_integrated, fit_ml
from lbar.models.compiling import is_cached
from lbar.provenance.describing import describe_files, describe_sources
from lbar.provenance.manifest import Record
from lbar.provenance.plan import study_batches
from lbar.results import read_table, write_table
from lbar.results.tabulate import advice, data, diagnosis, fits, status, summary, what_if
from lbar.seeds import seed_for
from lbar.simulation.study import run_replicates
from lbar.steps.breakdown import Breakdown, attempt
from lbar.steps.job import Job


def _use_the_kernel() -> None:
    stock = Stock(np.arange(4.0), np.array([50, 52, 51, 53.0]), linf=100, k=0.2, lc=30)
    fit_ml(stock)
    fit_bayes(stock, steps=100)
    fleet = Fleet(years=np.arange(3.0), compositions=np.tile([1.0, 4, 6, 5, 3, 2, 1], (3, 1)))
    growth = Growth(linf=100, k=0.2, m=0.3)
    fit_integrated(Fishery(edges=np.arange(20.0, 90, 10), fleets=[fleet], growth=growth, l_mat=50))


def warm_kernel() -> None:
    # Fresh code rounds differently from that read back from the cache, so no worker may keep it.
    if not is_cached():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as once:
            once.submit(_use_the_kernel).result()


def _contained(step: Callable[[Job], None]) -> Callable[[Job], None]:
    """After a breakdown in this stage or an earlier one, the job ends with empty tables."""

    @functools.wraps(step)
    def run(job: Job) -> None:
        earlier = (one for one in job.earlier.values() if isinstance(one, Breakdown))
        if broken := next(earlier, None) or attempt(job.key, job.rule, lambda: step(job)):
            is_last = job.rule in ("vary_choices", "summarise_stock")
            job.write(broken.tables(job.rule, job.config), None if is_last else broken)

    return run


def compile_kernel(job: Job) -> None:
    warm_kernel()
    files.write_json(job.outputs[0], {"basis": job.params["basis"]})


def ingest_source(job: Job) -> list[Record]:
    job.write(data.of_source(job.key, load_source(job.config.sources[job.key], job.config.mirror)))
    return describe_files(job.config, job.key)


def select_lc(job: Job) -> None:
    settings, rule = job.config.stocks[job.key], job.config.confidentiality
    sample = sample_stage.select_lc(load_sources(job.config, job.key), settings, rule)
    job.write(data.of_sample(sample, settings), sample)


def compute_mean_lengths(job: Job) -> None:
    means = means_stage.compute_mean_lengths(job.value("select_lc"), job.config.stocks[job.key])
    job.write(data.of_means(means), means)


def fit_complex(job: Job) -> list[Record]:
    found = complex_stage.fit_complex(job.key, job.values("compute_mean_lengths"), job.config)
    job.write(fits.of_complex_fits(found), found)
    return [entry for name in job.config.sources for entry in describe_files(job.config, name)]


def assess_complex(job: Job) -> None:
    found = complex_status.assess_complex(job.value("fit_complex"), job.config)
    job.write(summary.of_complex(found, job.config), found)


@_contained
def fit_models(job: Job) -> None:
    means, together = job.value("compute_mean_lengths"), job.value("fit_complex")
    settings, family = job.config.stocks[job.key], together and together.family
    found = fits_stage.fit_models(job.key, means, settings, job.config.seed, family)
    job.write(fits.of_fits(found), found)


@_contained
def assess_status(job: Job) -> None:
    settings, together = job.config.stocks[job.key], job.value("assess_complex")
    found = status_stage.assess_status(job.value("fit_models"), settings, job.config.seed, together)
    job.write(status.of_status(found), found)


@_contained
def vary_choices(job: Job) -> None:
    settings, rule = job.config.stocks[job.key], job.config.confidentiality
    sources = load_sources(job.config, job.key) if rule.withholds else {}
    judged, together = job.value("assess_status"), job.value("fit_complex")
    found = choices_stage.vary_choices(judged, settings, rule, sources, together)
    job.write(what_if.of_variations(found))


@_contained
def advise_catch(job: Job) -> None:
    settings = job.config.stocks[job.key]
    found = advice_stage.advise_catch(job.value("assess_status"), settings, job.config.seed)
    job.write(advice.of_advice(found), found)


@_contained
def diagnose(job: Job) -> None:
    config, settings = job.config, job.config.stocks[job.key]
    asked = settings.outside
    outside = load_source(config.sources[asked.source], config.mirror) if asked else None
    found = diagnosis_stage.diagnose(job.value("assess_status"), settings, config.seed, outside)
    job.write(diagnosis.of_diagnosis(found), found)


@_contained
def _summarise(job: Job) -> None:
    job.write(summary.of_stock(job.value("diagnose"), job.config, job.value("advise_catch").notes))


def summarise_stock(job: Job) -> list[Record]:
    _summarise(job)
    means = read_table(job.layout.stock(job.key) / "mean_lengths.csv")
    return describe_sources(job.config, job.key, has_withheld_years=bool(means["withheld"].any()))


def simulate_batch(job: Job) -> None:
    scenario, sd, replicates = study_batches(job.config)[job.key]
    # Each replicate has its own stream, so the size of a job changes no result.
    seeds = [seed_for(job.config.seed, "study", scenario, str(sd), str(n)) for n in replicates]
    write_table(job.outputs[0], run_replicates(scenario, sd, seeds, job.config.study.index_scale))
