"""Provide `lbar.assess`, which runs an assessment in one call, without Snakemake or result files.

A stage is one step of the assessment, such as `select_lc` or `fit_models`. The same stages run here
as in `lbar run`, but they pass their values to each other in memory.
"""

import contextlib
import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from lbar.config.loading import load_config, validate
from lbar.config.project import Config
from lbar.errors import Problems
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import locate
from lbar.models import Fit
from lbar.results.graph import TABLES_OF, rules_of, sources_used
from lbar.stages.running import InMemory
from lbar.status.verdict import NOT_FITTED
from lbar.workflow.checking import check_project


@dataclass(frozen=True, eq=False)
class StockAssessment:
    """One stock's results.

    `status` is the verdict on overfishing. `fit` is the fit that the verdict comes from, or None if
    there is none, and `fits` lists the fits of every family of models. `tables` has the result
    tables by name, such as "status". `stages` has the stages' intermediate values as attributes.
    """

    status: str
    fit: Fit | None
    fits: list[Fit] = field(repr=False)
    warnings: list[str] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    stages: SimpleNamespace = field(repr=False)


@dataclass(frozen=True, eq=False)
class ComplexAssessment:
    """The results for a complex, which is a group of stocks that are fitted together.

    `fit` is the one selected from `fits`, or None. The rest is as in StockAssessment.
    """

    fit: Fit | None
    fits: list[Fit] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    stages: SimpleNamespace = field(repr=False)


@dataclass(frozen=True, eq=False)
class Assessment:
    stocks: Mapping[str, StockAssessment]
    complexes: Mapping[str, ComplexAssessment]

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """The table that a run writes as summary.csv."""
        rows = [stock.tables["status"] for stock in self.stocks.values()]
        return pd.concat(rows, ignore_index=True)


class _LazyTables(Mapping[str, pd.DataFrame]):
    """A stock's or complex's result tables by name, each made when it is first asked for.

    This saves time, because the what-if tables take many refits.
    """

    def __init__(self, stages: InMemory, scope: str, key: str) -> None:
        self._rules = {name: rule for rule in rules_of(scope) for name in TABLES_OF.get(rule, ())}
        self._stages, self._key, self._frames = stages, key, dict[str, pd.DataFrame]()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            tables, _ = self._stages.run(self._rules[name], self._key)
            self._frames[name] = tables.frame(name)
        return self._frames[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rules)

    def __len__(self) -> int:
        return len(self._rules)


def _stock(stages: InMemory, key: str) -> StockAssessment:
    tables = _LazyTables(stages, "stock", key)
    warnings = list(tables["notes"].query("level == 'warning'")["message"])
    values = stages.inputs("vary_choices", key) | stages.run("summarise_stock", key)[1]
    if "breakdown" in values:
        # A stage raised an unexpected exception for this stock, so there are no fits to return.
        return StockAssessment(NOT_FITTED, None, [], warnings, tables, SimpleNamespace(**values))
    status = values["status"]
    fits = [fit for family in values["families"].values() for fit in family.fits]
    fit = status.model.fit if status.model else None
    return StockAssessment(status.verdict, fit, fits, warnings, tables, SimpleNamespace(**values))


def _complex(stages: InMemory, key: str) -> ComplexAssessment:
    values = stages.inputs("assess_complex", key) | stages.run("assess_complex", key)[1]
    family, tables = values["complex_family"], _LazyTables(stages, "complex", key)
    return ComplexAssessment(family.selected, family.fits, tables, SimpleNamespace(**values))


def _read(config: Config, problems: Problems) -> dict[str, Dataset]:
    """Read the sources that the stocks use, and raise every problem with them or the stocks."""

    @functools.cache
    def load(name: str) -> Dataset:
        source = config.sources[name]
        return read_source(locate(source, config.mirror), source, config.where_columns(name))

    check_project(config, problems, only=config.stocks, load=load)
    problems.raise_any()
    return {name: load(name) for name in sources_used(config, config.stocks)}


def assess(
    config: str | os.PathLike[str] | Mapping[str, Any] | Config = "config/config.yaml",
    *,
    folder: str | os.PathLike[str] = ".",
) -> Assessment:
    """Assess every stock of a config, given as a YAML file's path, a dict or a Config.

    Paths are relative to `folder`, the project's folder, which is the working directory while the
    files are read. Bad input raises one InputError that lists every problem.
    """
    with contextlib.chdir(folder):
        problems = Problems()
        if isinstance(config, Mapping):
            config = validate(dict(config), problems)
        elif not isinstance(config, Config):
            config = load_config([Path(config)])
        stages = InMemory(config, _read(config, problems))
    return Assessment(
        {key: _stock(stages, key) for key in config.stocks},
        {key: _complex(stages, key) for key in config.complexes},
    )
