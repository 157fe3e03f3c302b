"""The stages that make tables. Each takes what came before, calls one function, and tabulates.

A fault of lbar's own in one stock's stage. That stock gets no status, and the others go on.

The workflow's stages with no files, each made when it is first asked for.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.core.messages import Note, Notes
from lbar.data import sample as means_stage
from lbar.data import sample as sample_stage
from lbar.data.confidentiality import with_rule_settled
from lbar.errors import InputError, lacking
from lbar.ingest.dataset import Dataset
from lbar.results import graph
from lbar.results.columns import BREAKDOWN
from lbar.results.graph import upstream
from lbar.results.tables import Tables
from lbar.stages import advise_catch as advice
from lbar.stages import advise_catch as advice_stage
from lbar.stages import assess_complex as complex_status
from lbar.stages import assess_status as status
from lbar.stages import assess_status as status_stage
from lbar.stages import diagnose as diagnosis
from lbar.stages import diagnose as diagnosis_stage
from lbar.stages import fit_complex as complex_stage
from lbar.stages import fit_life_history as life
from lbar.stages import fit_life_history as life_stage
from lbar.stages import fit_models as fits_stage
from lbar.stages import fit_tables
from lbar.stages import select_lc as data
from lbar.stages import summarise_stock as summary
from lbar.stages import vary_choices as choices_stage
from lbar.stages import vary_choices as what_if

Value = TypeVar("Value")


@dataclass(frozen=True)
class Breakdown:
    """It stands in for the value of the stage that failed, and of each that follows."""

    key: str
    stage: str
    error: str
    notes: Notes = field(default_factory=Notes)

    @property
    def reason(self) -> str:
        return (
            f"lbar itself failed in {self.stage} ({self.error}). That is a fault in lbar, not in"
            " the data; please report it, with the traceback in the log."
        )

    def tables(self, rule: str, config: Config) -> Tables:
        """A rule's tables, empty but for the reason."""
        tables, settings = Tables(rule), config.stocks[self.key]
        if rule == self.stage == "vary_choices":
            tables.add("what_if", is_base=True, reason=self.reason)
        if rule == "summarise_stock":
            tables.add_rows("notes", [Note("warning", BREAKDOWN, self.reason, BREAKDOWN)])
            tables.add(
                "status",
                stock=self.key,
                name=settings.name or self.key,
                status="not fitted",
                reason=self.reason,
                reason_codes=BREAKDOWN,
                unit=settings.unit,
                target_spr=settings.status.target_spr,
                warnings=1,
                simulated=any(config.sources[use.source].simulated for use in settings.sources),
            )
        return tables


def attempt(key: str, stage: str, work: Callable[[], Value]) -> Value | Breakdown:
    """Bad input, and a want of disk or memory, still stop the run: they can be put right."""
    try:
        return work()
    except (InputError, OSError):
        raise
    except Exception as error:
        if lacking(error):
            raise
        logging.getLogger("lbar").exception("%s failed for %s.", stage, key)
        # Only the log has the error's text, which could quote confidential data.
        return Breakdown(key, stage, type(error).__name__)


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
    return fit_tables.of_complex_fits(found), found


def assess_complex(job: Given) -> Made:
    found = complex_status.assess_complex(job.value("fit_complex"), job.config)
    return summary.of_complex(found, job.config), found


def fit_models(job: Given) -> Made:
    means, together = job.value("compute_mean_lengths"), job.value("fit_complex")
    family = together and together.family
    found = fits_stage.fit_models(job.key, means, job.settings, job.config.seed, family)
    return fit_tables.of_fits(found), found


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


@dataclass(eq=False)
class InMemory:
    """`made` holds each job's tables and value, by rule and key. A caller may put its own there."""

    config: Config
    sources: Mapping[str, Dataset]
    made: dict[tuple[str, str], Made] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.config = with_rule_settled(self.config, self.sources)

    def _load(self, names: Iterable[str]) -> dict[str, Dataset]:
        return {name: self.sources[name] for name in names if name in self.sources}

    def value(self, rule: str, key: str) -> Any:
        if (rule, key) not in self.made:
            behind = graph.jobs_behind(self.config, rule, key)
            earlier = {job: self.value(*job) for job in behind if job[0] != "ingest_source"}
            self.made[rule, key] = make(rule, Given(key, self.config, earlier, self._load))
        return self.made[rule, key][1]

    def tables(self, rule: str, key: str) -> Tables:
        self.value(rule, key)
        return self.made[rule, key][0]
