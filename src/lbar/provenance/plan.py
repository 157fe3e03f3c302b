"""What each job reads and writes, and its slice of the config. Loads no scientific library."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS, Config
from lbar.errors import InputError
from lbar.wording import IMAGE_LINK

FITTING_RULES = ("assess_stock", "fit_complex")
_REPORTING = {"renderer", "formats"}
_FITTING = {"seed", "confidentiality"}


def text_files(text: Mapping[Any, str]) -> list[str]:
    """An analyst's Markdown files, and the pictures that they show."""
    found = list(text.values())
    for path in (Path(name) for name in text.values() if Path(name).is_file()):
        # A file that cannot be decoded is reported by the check that precedes every run.
        with contextlib.suppress(InputError):
            links = IMAGE_LINK.findall(files.read_own_text(path))
            found += [(path.parent / target).as_posix() for _, target in links]
    return found


def _stocks_of(config: Config, rule: str, key: str) -> list[str]:
    if rule in ("assess_stock", "report_stock"):
        return config.fitted_with(key)
    return config.complexes[key].stocks if rule in ("fit_complex", "report_complex") else []


def _source_names(config: Config, stocks: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(name for stock in stocks for name in config.sources_of(stock)))


def settings(config: Config, rule: str, key: str = "") -> dict[str, Any]:
    """The part of the config that one job depends on. It is itself a valid config."""
    if rule == "compile_kernel":
        return {}
    if rule in ("simulate_batch", "report_study"):
        return config.model_dump(
            mode="json",
            include={"seed", "study"} | (_REPORTING if rule == "report_study" else set()),
        )
    if not key:
        return config.model_dump(mode="json", exclude={"results", "mirror", "study"})
    stocks, is_report = _stocks_of(config, rule, key), rule.startswith("report")
    group = key if rule.endswith("complex") else config.complex_of(key) if len(stocks) > 1 else None
    include: dict[str, Any] = dict.fromkeys(_FITTING | (_REPORTING if is_report else set()), True)
    include |= {
        "stocks": set(stocks),
        "sources": set(_source_names(config, stocks)),
        "complexes": {group},
    }
    part = config.model_dump(mode="json", include=include)
    for name, entry in (*part["stocks"].items(), *part["complexes"].items()):
        if not (is_report and name == key):
            del entry["text"]
    return part


def own_inputs(config: Config, rule: str, key: str = "") -> list[str]:
    """The analyst's files that a job reads. A URL is pinned by its hash in the settings."""
    if rule in FITTING_RULES:
        names = _source_names(config, _stocks_of(config, rule, key))
        return list(dict.fromkeys(path for name in names for path in config.sources[name].path))
    if rule == "report_stock":
        return text_files(config.stocks[key].text)
    if rule == "report_complex":
        return text_files(config.complexes[key].text)
    if rule == "reproduce_papers":
        return [config.published_values or ""]
    return text_files(config.text) if rule == "compare_stocks" else []


def jobs(config: Config) -> list[tuple[str, str]]:
    """Every (rule, key) that the manifest covers."""
    found = [(rule, key) for key in config.stocks for rule in ("assess_stock", "report_stock")]
    found += [(rule, key) for key in config.complexes for rule in ("fit_complex", "report_complex")]
    return [
        *found,
        ("compare_stocks", ""),
        *([("reproduce_papers", "")] if config.published_values else []),
    ]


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


def formats(config: Config) -> list[str]:
    return list(dict.fromkeys(["html", *config.formats]))
