"""What each job reads, and which jobs there are. Loads no scientific library."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS, Config
from lbar.errors import InputError
from lbar.stages import STAGES
from lbar.wording import IMAGE_LINK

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
    keys: dict[str, Iterable[str]] = {
        "source": [name for name in sources if name in config.sources],
        "stock": config.stocks,
        "complex": config.complexes,
    }
    found = [(rule, key) for rule, stage in STAGES.items() for key in keys.get(stage.of, ())]
    return [
        *found,
        ("compare_stocks", ""),
        *[("reproduce_papers", "")] * bool(config.published_values),
    ]


def jobs_behind(config: Config, rule: str, key: str) -> list[tuple[str, str]]:
    """The jobs whose results a job reads."""
    return [
        (earlier, name)
        for earlier in STAGES[rule].reads.split()
        for name in _keys_behind(config, rule, key, earlier)
    ]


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
    if STAGES[earlier].of == "complex" != STAGES[rule].of:
        return [group] if (group := config.complex_of(key)) else []
    return (
        config.complexes[key].stocks
        if STAGES[rule].of == "complex" != STAGES[earlier].of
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
