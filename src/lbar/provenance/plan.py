"""What each job reads, and which jobs there are. Loads no scientific library."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS, Config
from lbar.errors import InputError
from lbar.wording import IMAGE_LINK

STOCK_RULES = (
    "select_lc",
    "compute_mean_lengths",
    "fit_models",
    "assess_status",
    "vary_choices",
    "advise_catch",
    "diagnose",
    "summarise_stock",
    "report_stock",
)
COMPLEX_RULES = ("fit_complex", "assess_complex", "report_complex")
# The closed loop and the simulation study, which a run does not include.
EVALUATION_RULES = ("evaluate_batch", "report_evaluation")
STUDY_RULES = ("simulate_batch", "report_study")
SIMULATING = (*STUDY_RULES, *EVALUATION_RULES)
_REPORTS = ("report_stock", "report_complex", "compare_stocks", "reproduce_papers")
RENDERING = (*_REPORTS, "report_study", "report_evaluation")
# The rules whose results each rule reads.
_READS = {
    "select_lc": ("ingest_source",),
    "compute_mean_lengths": ("select_lc",),
    "fit_complex": ("compute_mean_lengths",),
    "assess_complex": ("fit_complex",),
    "fit_models": ("compute_mean_lengths", "fit_complex"),
    "assess_status": ("fit_models", "assess_complex"),
    "vary_choices": ("assess_status", "fit_complex"),
    "advise_catch": ("assess_status",),
    "diagnose": ("assess_status", "ingest_source"),
    "summarise_stock": ("diagnose", "advise_catch"),
    "report_stock": ("summarise_stock", "vary_choices"),
    "report_complex": ("assess_complex",),
    "compare_stocks": ("summarise_stock", "vary_choices", "assess_complex"),
    "reproduce_papers": ("summarise_stock", "assess_complex"),
    "write_manifest": _REPORTS,
    "evaluate_batch": ("assess_status",),
    "report_evaluation": ("summarise_stock", "evaluate_batch"),
    "report_study": ("simulate_batch",),
}
# The first release did a stock's whole assessment in one rule, and its manifests name that.
WHOLE_STOCK = "assess_stock"
# The record of one of these lists every data file behind a stock or a complex.
ASSESSMENTS = ("summarise_stock", "fit_complex", WHOLE_STOCK)


def text_files(text: Mapping[Any, str]) -> list[str]:
    """An analyst's Markdown files, and the pictures that they show."""
    found = list(text.values())
    for path in (Path(name) for name in text.values() if Path(name).is_file()):
        # A file that cannot be decoded is reported by the check that precedes every run.
        with contextlib.suppress(InputError):
            links = IMAGE_LINK.findall(files.read_own_text(path))
            found += [(path.parent / target).as_posix() for _, target in links]
    return found


def text_of(config: Config, rule: str, key: str) -> Mapping[Any, str]:
    """The files of text that are added to a job's report, by section."""
    if rule == "report_stock":
        return config.stocks[key].text
    if rule == "report_complex":
        return config.complexes[key].text
    return config.text if rule == "compare_stocks" else {}


def own_inputs(config: Config, rule: str, key: str = "") -> list[str]:
    """The analyst's files that a job reads. A URL is pinned by its hash in the settings."""
    if rule == "ingest_source":
        return config.sources[key].path
    if rule == "reproduce_papers":
        return [config.published_values or ""]
    return text_files(text_of(config, rule, key))


def jobs(config: Config) -> list[tuple[str, str]]:
    """Every (rule, key) that the manifest covers, each after those that it reads."""
    sources = dict.fromkeys(name for key in config.stocks for name in config.sources_of(key))
    return [
        *(("ingest_source", name) for name in sources if name in config.sources),
        *((rule, key) for rule in STOCK_RULES[:2] for key in config.stocks),
        *((rule, key) for key in config.complexes for rule in COMPLEX_RULES),
        *((rule, key) for key in config.stocks for rule in STOCK_RULES[2:]),
        ("compare_stocks", ""),
        *([("reproduce_papers", "")] if config.published_values else []),
    ]


def jobs_behind(config: Config, rule: str, key: str) -> list[tuple[str, str]]:
    """The jobs whose results a job reads."""
    return [(e, k) for e in _READS.get(rule, ()) for k in _keys_behind(config, rule, key, e)]


def _keys_behind(config: Config, rule: str, key: str, earlier: str) -> list[str]:
    if earlier == "simulate_batch":
        return list(study_batches(config))
    if earlier == "evaluate_batch":
        return evaluation_batches(config, key)
    if rule == "evaluate_batch":
        return [evaluation_batch(key)[0]]
    if earlier == "ingest_source":
        stock = config.stocks[key]
        if rule == "diagnose":
            return [stock.outside.source] if stock.outside else []
        return [use.source for use in stock.sources]
    if not key:
        return [name for one, name in jobs(config) if one == earlier]
    if earlier in COMPLEX_RULES and rule not in COMPLEX_RULES:
        return [group] if (group := config.complex_of(key)) else []
    return (
        config.complexes[key].stocks
        if (rule, earlier) == ("fit_complex", STOCK_RULES[1])
        else [key]
    )


def study_batches(config: Config) -> dict[str, tuple[str, float, range]]:
    """The study's jobs by name: a scenario, an SD of recruitment, and which replicates."""
    total, size = config.study.replicates, config.study.replicates_per_job
    return {
        f"{scenario}-{round(100 * sd)}-{start}": (
            scenario,
            sd,
            range(start, min(start + size, total)),
        )
        for scenario in STUDY_SCENARIOS
        for sd in STUDY_RECRUITMENT_SDS
        for start in range(0, total, size)
    }


def evaluated(config: Config) -> list[str]:
    """The stocks of the closed loop."""
    return config.evaluation.stocks or [key for key, s in config.stocks.items() if s.advice.rules]


def evaluation_batches(config: Config, stock: str) -> list[str]:
    """A name holds its replicates' numbers, so asking for more keeps those that are done."""
    total, size = config.evaluation.replicates, config.evaluation.replicates_per_job
    return [f"{stock}.{start + 1}-{min(start + size, total)}" for start in range(0, total, size)]


def evaluation_batch(name: str) -> tuple[str, range]:
    stock, _, numbers = name.partition(".")
    first, last = map(int, numbers.split("-"))
    return stock, range(first, last + 1)


def formats(config: Config) -> list[str]:
    return list(dict.fromkeys(["html", *config.formats]))
