"""The graph of jobs, for the code that runs without Snakemake. It loads no scientific library.

A rule here is a Snakemake rule: one kind of step, such as `fit_models`. A job is a rule and a key.
The key names the source, stock, complex or batch that the job is for, and is empty for a job of the
whole project. The graph is stated only in workflow/rules/*.smk, and is read from there.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lbar import resources
from lbar.core import files
from lbar.core.wording import IMAGE_LINK
from lbar.errors import InputError

if TYPE_CHECKING:
    from lbar.config.project import Config

JobName = tuple[str, str]

_RULE = re.compile(r"^rule (\w+):\n((?:    .*\n)+)", re.MULTILINE)
# Matches an input such as `rules.select_lc.output.value`, and any `, stock=keys(graph.its_members)`
# after it. The groups are the earlier rule's name and the key function's name.
_EARLIER_FILE = re.compile(r"rules\.(\w+)\.output\.\w+(?:,\s+\w+=keys\(graph\.(\w+)\))?")
_WILDCARD = re.compile(r"\{(source|stock|complex)\}")
# The scope of the rules in each .smk file. Where it is "", a rule's wildcard gives its scope, and a
# rule with no wildcard has the scope "project".
_SCOPE_OF_FILE = {"assess": "", "report": "", "study": "study", "evaluate": "evaluation"}


class Rule(NamedTuple):
    """A rule of the workflow.

    - `scope` says what each of its jobs is for: "source", "stock", "complex" or "project". The
      rules of `lbar simulate` have "study", and those of `lbar evaluate` have "evaluation".
    - `reads` has the earlier rules whose files it reads. Each maps to the name of a key function in
      this module, such as "its_members", or to "" if the earlier job has the same key.
    - `tables` has the names of the result tables that it can write, without ".csv".
    - `leaves_pickle` says whether it saves Python objects for later rules.
    """

    scope: str
    reads: dict[str, str]
    tables: tuple[str, ...]
    leaves_pickle: bool
    is_report: bool


def _read_rules() -> dict[str, Rule]:
    rules = {}
    for file, scope in _SCOPE_OF_FILE.items():
        source = (resources.WORKFLOW / "rules" / f"{file}.smk").read_text(encoding="utf-8")
        for name, body in _RULE.findall(source):
            # A rule with no command is only a target, such as `tables`.
            if "shell:" in body:
                rules[name] = Rule(
                    scope=scope or next(iter(_WILDCARD.findall(body)), "project"),
                    reads=dict(_EARLIER_FILE.findall(body)),
                    tables=tuple(re.findall(r"(\w+)\.csv", body)) if file == "assess" else (),
                    leaves_pickle="value=" in body,
                    is_report="project.page(" in body,
                )
    return rules


RULES = _read_rules()
# The names of each rule's result tables. Only the rules that are stages of an assessment have any.
TABLES_OF = {name: rule.tables for name, rule in RULES.items() if rule.tables}


def rules_of(*scopes: str) -> tuple[str, ...]:
    return tuple(name for name, rule in RULES.items() if rule.scope in scopes)


@functools.cache
def upstream(rule: str) -> frozenset[str]:
    """Return the rule itself, and every rule that it depends on, directly or not."""
    return frozenset([rule]).union(*map(upstream, RULES[rule].reads))


def sources_used(config: Config, stocks: Iterable[str]) -> list[str]:
    """List the declared sources that these stocks name, in order of first use."""
    names = dict.fromkeys(name for key in stocks for name in config.sources_of(key))
    return [name for name in names if name in config.sources]


def jobs(config: Config) -> list[JobName]:
    """List the jobs of `lbar run` that the manifest records, each after those that it reads."""
    keys: dict[str, Iterable[str]] = {
        "source": sources_used(config, config.stocks),
        "stock": config.stocks,
        "complex": config.complexes,
    }
    return [
        *((name, key) for name, rule in RULES.items() for key in keys.get(rule.scope, ())),
        ("compare_stocks", ""),
        *(("reproduce_papers", key) for key in if_published(config, "")),
    ]


def jobs_behind(config: Config, rule: str, key: str) -> list[JobName]:
    """List the jobs whose results a job reads directly."""
    return [
        (earlier, earlier_key)
        for earlier, keys_function in RULES[rule].reads.items()
        for earlier_key in (globals()[keys_function](config, key) if keys_function else [key])
    ]


# The key functions, which the .smk files name and `jobs_behind` looks up by name. Each takes a
# job's key, and returns the keys of the earlier jobs that the job reads.


def its_sources(config: Config, stock: str) -> list[str]:
    return [use.source for use in config.stocks[stock].sources]


def its_outside_source(config: Config, stock: str) -> list[str]:
    """Name the source that holds another assessment's results, if the stock has one."""
    outside = config.stocks[stock].outside
    return [outside.source] if outside else []


def its_complex(config: Config, stock: str) -> list[str]:
    """Name the complex from which the stock may take its status, if there is one."""
    complex_key = config.complex_of(stock)
    return [complex_key] if complex_key else []


def its_members(config: Config, complex_key: str) -> list[str]:
    """List the stocks of a complex, which is a group of stocks that are fitted together."""
    return config.complexes[complex_key].stocks


def its_batches(config: Config, stock: str) -> list[str]:
    """Name the batches of a stock's evaluation, such as "cod.1-50" and "cod.51-100".

    A name gives its range of replicates, so full batches stay valid if more replicates are asked
    for.
    """
    total, size = config.evaluation.replicates, config.evaluation.replicates_per_job
    return [f"{stock}.{start + 1}-{min(start + size, total)}" for start in range(0, total, size)]


def its_stock(config: Config, batch: str) -> list[str]:
    """Name the stock of an evaluation's batch: "cod.1-50" gives ["cod"]."""
    return [batch.partition(".")[0]]


def all_stocks(config: Config, key: str) -> list[str]:
    return list(config.stocks)


def all_complexes(config: Config, key: str) -> list[str]:
    return list(config.complexes)


def if_published(config: Config, key: str) -> list[str]:
    """Return [""] if the config has `published_values`, and otherwise no keys.

    The empty key is that of the one job that compares the results with the published values.
    """
    return [""] if config.published_values else []


def all_study_batches(config: Config, key: str) -> dict[str, tuple[str, float, range]]:
    """Map each batch of the simulation study to its scenario, recruitment SD and replicates."""
    from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS

    total, size = config.study.replicates, config.study.replicates_per_job
    return {
        f"{scenario}-{round(100 * sd)}-{start}": (scenario, sd, range(total)[start : start + size])
        for scenario in STUDY_SCENARIOS
        for sd in STUDY_RECRUITMENT_SDS
        for start in range(0, total, size)
    }


def evaluated_stocks(config: Config) -> list[str]:
    """List the stocks for `lbar evaluate`: those named, or else all that have advice rules."""
    with_advice = [key for key, stock in config.stocks.items() if stock.advice.rules]
    return config.evaluation.stocks or with_advice


def added_text(config: Config, rule: str, key: str) -> Mapping[Any, str]:
    """Return the analyst's Markdown files that a job adds to its report, by section."""
    if rule == "report_stock":
        return config.stocks[key].text
    if rule == "report_complex":
        return config.complexes[key].text
    return config.text if rule == "compare_stocks" else {}


def with_pictures(markdown_files: Iterable[str]) -> list[str]:
    """List Markdown files, and then the pictures that they show."""
    names = list(markdown_files)
    for path in [*map(Path, names)]:
        # The check that precedes every run reports a file that cannot be read.
        with contextlib.suppress(InputError, OSError):
            links = IMAGE_LINK.findall(files.read_own_text(path))
            names += [(path.parent / target).as_posix() for _, target in links]
    return names


def analysts_files(config: Config, rule: str, key: str) -> list[str]:
    """List the analyst's files that a job reads. Downloaded files are not among them."""
    if rule == "ingest_source":
        return config.sources[key].path
    if rule == "reproduce_papers":
        return [config.published_values or ""]
    return with_pictures(added_text(config, rule, key).values())
