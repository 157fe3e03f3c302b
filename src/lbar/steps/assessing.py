"""The stages that make tables. Each takes what came before, calls one function, and tabulates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from lbar.assessment import advise_catch as advice_stage
from lbar.assessment import assess_complex as complex_status
from lbar.assessment import assess_status as status_stage
from lbar.assessment import compute_mean_lengths as means_stage
from lbar.assessment import diagnose as diagnosis_stage
from lbar.assessment import fit_complex as complex_stage
from lbar.assessment import fit_life_history as life_stage
from lbar.assessment import fit_models as fits_stage
from lbar.assessment import select_lc as sample_stage
from lbar.assessment import vary_choices as choices_stage
from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.ingest.dataset import Dataset
from lbar.results import Tables
from lbar.results.tabulate import advice, data, diagnosis, fits, life, status, summary, what_if
from lbar.stages import upstream
from lbar.steps.breakdown import Breakdown, attempt

# A stage's tables, and the value that later stages take.
Made = tuple[Tables, Any]


class Given(NamedTuple):
    """`earlier` has the values of the jobs behind it, by rule and key. `load` reads sources."""

    key: str
    config: Config
    earlier: Mapping[tuple[str, str], Any]
    load: Callable[[Iterable[str]], Mapping[str, Dataset]]

    @property
    def settings(self) -> StockSettings:
        return self.config.stocks[self.key]

    def values(self, rule: str) -> dict[str, Any]:
        return {key: value for (name, key), value in self.earlier.items() if name == rule}

    def value(self, rule: str) -> Any:
        return next(iter(self.values(rule).values()), None)


def make(rule: str, job: Given) -> Made:
    """From a stock's fits on, a breakdown in this stage or an earlier one gives empty tables."""
    step: Callable[[Given], Made] = globals()[rule]
    if "fit_models" not in upstream(rule):
        return step(job)
    broken = [one for one in job.earlier.values() if isinstance(one, Breakdown)]
    found = broken[0] if broken else attempt(job.key, rule, lambda: step(job))
    return (found.tables(rule, job.config), found) if isinstance(found, Breakdown) else found


def ingest_source(job: Given) -> Made:
    return data.of_source(job.key, job.load([job.key])[job.key]), None


def select_lc(job: Given) -> Made:
    sources = job.load(use.source for use in job.settings.sources)
    sample = sample_stage.select_lc(sources, job.settings, job.config.confidentiality)
    return data.of_sample(sample, job.settings), sample


def fit_life_history(job: Given) -> Made:
    sources = job.load(use.source for use in job.settings.sources)
    observed = job.value("select_lc").observed
    found = life_stage.fit_life_history(observed, job.key, job.config, sources)
    return life.of_life(found), found


def compute_mean_lengths(job: Given) -> Made:
    sample = job.value("fit_life_history").added_to(job.value("select_lc"))
    means = means_stage.compute_mean_lengths(sample, job.settings)
    return data.of_means(means), means


def fit_complex(job: Given) -> Made:
    found = complex_stage.fit_complex(job.key, job.values("compute_mean_lengths"), job.config)
    return fits.of_complex_fits(found), found


def assess_complex(job: Given) -> Made:
    found = complex_status.assess_complex(job.value("fit_complex"), job.config)
    return summary.of_complex(found, job.config), found


def fit_models(job: Given) -> Made:
    means, together = job.value("compute_mean_lengths"), job.value("fit_complex")
    family = together and together.family
    found = fits_stage.fit_models(job.key, means, job.settings, job.config.seed, family)
    return fits.of_fits(found), found


def assess_status(job: Given) -> Made:
    fitted, together = job.value("fit_models"), job.value("assess_complex")
    found = status_stage.assess_status(fitted, job.settings, job.config.seed, together)
    return status.of_status(found), found


def vary_choices(job: Given) -> Made:
    rule, judged = job.config.confidentiality, job.value("assess_status")
    sources = job.load(use.source for use in job.settings.sources if rule.withholds)
    found = choices_stage.vary_choices(
        judged, job.settings, rule, sources, job.value("fit_complex")
    )
    return what_if.of_variations(found), None


def advise_catch(job: Given) -> Made:
    found = advice_stage.advise_catch(job.value("assess_status"), job.settings, job.config.seed)
    return advice.of_advice(found), found


def diagnose(job: Given) -> Made:
    asked, judged = job.settings.outside, job.value("assess_status")
    outside = job.load([asked.source]).get(asked.source) if asked else None
    found = diagnosis_stage.diagnose(judged, job.settings, job.config.seed, outside)
    return diagnosis.of_diagnosis(found), found


def summarise_stock(job: Given) -> Made:
    return summary.of_stock(
        job.value("diagnose"), job.config, job.value("advise_catch").notes
    ), None
