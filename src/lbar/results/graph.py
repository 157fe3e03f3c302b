"""The one table of stages. The plan, the config's slices, `lbar.assess` and the rules read it.

A stage's name is that of its rule, its log, and its file in lbar.stages.

What each job reads, and which jobs there are. Loads no scientific library.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS, Config
from lbar.core import files
from lbar.core.wording import IMAGE_LINK
from lbar.errors import InputError


class Stage(NamedTuple):
    """It has a job for each of what it is `of`. Lists of names are parted by spaces.

    `reads` are the earlier stages whose values it takes. Where two have a value of the same name,
    as all have `notes`, it takes that of the one listed last. `keys` are those of a stock that it
    is the first to read; one that is listed nowhere counts as read by every stage. With no
    `megabytes`, it holds parsed sources.
    """

    of: Literal["source", "stock", "complex", "project", "evaluation", "study"]
    reads: str = ""
    keys: str = ""
    tables: str = ""
    renders: bool = False
    minutes: int = 5
    megabytes: int | None = 1000


_DATA = "fit_life_history compute_mean_lengths"
_OF_FITS = "fits estimates checks fitted z_by_year profiles surface rivals"
STAGES = {
    "compile_kernel": Stage("project"),
    "ingest_source": Stage("source", tables="detected", megabytes=None),
    "select_lc": Stage(
        "stock",
        "ingest_source",
        tables="detected screening rejected_rows lc catch indices",
        megabytes=None,
    ),
    "fit_life_history": Stage(
        "stock",
        "select_lc ingest_source",
        keys="scientific_name family",
        tables="fitted_life sample_fits fishlife",
        megabytes=None,
    ),
    "compute_mean_lengths": Stage(
        "stock", "fit_life_history", tables="mean_lengths sampling length_frequencies"
    ),
    "fit_complex": Stage("complex", _DATA, tables=f"{_OF_FITS} m_factorial", minutes=20),
    "assess_complex": Stage(
        "complex", f"{_DATA} fit_complex", tables="status_by_model members notes", minutes=10
    ),
    "report_complex": Stage("complex", "assess_complex", renders=True),
    "fit_models": Stage(
        "stock",
        f"fit_complex {_DATA}",
        keys="models search",
        tables=f"series {_OF_FITS} change_posterior catch_curve lag fleets fleet_lengths"
        " compositions model_terms scale_profile",
        minutes=10,
    ),
    "assess_status": Stage(
        "stock",
        "fit_complex assess_complex fit_life_history fit_models",
        keys="status life_history",
        tables="life_history natural_mortality selectivity selectivity_curve selectivity_fit"
        " status_by_model status_by_year reference_points per_recruit draws drivers posterior"
        " fleet_selectivity population priors ensemble ensemble_by_year by_selectivity",
        megabytes=None,
    ),
    "vary_choices": Stage(
        "stock",
        f"fit_complex {_DATA} fit_models assess_status",
        keys="what_if",
        tables="what_if what_if_settings what_if_fits",
        minutes=20,
        megabytes=None,
    ),
    "advise_catch": Stage(
        "stock",
        f"{_DATA} assess_status",
        keys="advice",
        tables="advice advice_steps advice_risk projections rebuilding decision_table size_limits",
    ),
    "diagnose": Stage(
        "stock",
        f"ingest_source assess_complex {_DATA} assess_status",
        keys="diagnostics outside simulation",
        tables="indicators sensitivities retrospective tests outside outside_shares simulation"
        " differences hindcasts",
        minutes=10,
    ),
    "summarise_stock": Stage(
        "stock",
        f"{_DATA} assess_status advise_catch diagnose",
        "name caveats",
        tables="status notes",
        megabytes=None,
    ),
    "report_stock": Stage("stock", "summarise_stock vary_choices", keys="text", renders=True),
    "compare_stocks": Stage(
        "project",
        "summarise_stock vary_choices assess_complex",
        renders=True,
        minutes=20,
        megabytes=2000,
    ),
    "reproduce_papers": Stage("project", "summarise_stock assess_complex", renders=True),
    "write_manifest": Stage(
        "project", "report_stock report_complex compare_stocks reproduce_papers"
    ),
    "evaluate_batch": Stage("evaluation", f"{_DATA} fit_models assess_status", minutes=60),
    "report_evaluation": Stage(
        "evaluation", "summarise_stock evaluate_batch", renders=True, minutes=10, megabytes=2000
    ),
    "simulate_batch": Stage("study", minutes=15),
    "report_study": Stage("study", "simulate_batch", renders=True, minutes=10, megabytes=2000),
}
TABLES_OF = {rule: tuple(stage.tables.split()) for rule, stage in STAGES.items() if stage.tables}


def rules_of(*kinds: str) -> tuple[str, ...]:
    return tuple(rule for rule, stage in STAGES.items() if stage.of in kinds)


@functools.cache
def upstream(rule: str) -> frozenset[str]:
    """The stage itself, and all that it rests on."""
    return frozenset([rule]).union(*map(upstream, STAGES[rule].reads.split()))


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
