"""`lbar.assess`: the workflow's own stages in one call, with no Snakemake and no result files."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.assessment.assess_complex import ComplexStatus
from lbar.assessment.compute_mean_lengths import MeanLengths
from lbar.assessment.diagnose import Diagnosis
from lbar.config.loading import load_config, validate
from lbar.config.project import Config
from lbar.errors import Problems
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import locate
from lbar.models import Fit
from lbar.provenance.plan import STOCK_RULES
from lbar.results import TABLES_OF
from lbar.steps import whole
from lbar.steps.breakdown import Breakdown, attempt
from lbar.steps.checking import check_project


@dataclass(frozen=True, eq=False)
class StockAssessment:
    """`tables` has the stock's result tables by name. `fit` gives its status, if any does."""

    status: str
    fit: Fit | None
    fits: list[Fit] = field(repr=False)
    warnings: list[str] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    stages: Diagnosis | Breakdown = field(repr=False)


@dataclass(frozen=True, eq=False)
class ComplexAssessment:
    fit: Fit | None
    fits: list[Fit] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    stages: ComplexStatus = field(repr=False)


@dataclass(frozen=True, eq=False)
class Assessment:
    stocks: Mapping[str, StockAssessment]
    complexes: Mapping[str, ComplexAssessment]

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """summary.csv."""
        return pd.concat([one.tables["status"] for one in self.stocks.values()], ignore_index=True)


@dataclass(eq=False)
class _Tables(Mapping[str, pd.DataFrame]):
    """The what-if tables take many refits, so they are made when one is first asked for."""

    made: dict[str, pd.DataFrame]
    make_choices: Callable[[], dict[str, pd.DataFrame]] = field(repr=False)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name in TABLES_OF["vary_choices"] and name not in self.made:
            self.made |= self.make_choices()
        return self.made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.made, *TABLES_OF["vary_choices"]]))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _stock(
    key: str,
    means: MeanLengths,
    complexes: Mapping[str, ComplexStatus],
    config: Config,
    sources: Mapping[str, Dataset],
) -> StockAssessment:
    found = whole.assess_stock(key, means, complexes, config, sources)
    judged, fitted = found.status, found.status.fits
    choices = functools.partial(whole.tables_of_choices, found, complexes, config, sources)
    tables = _Tables(whole.tables_of_stock(found, config), choices)
    every = [fit for family in fitted.families.values() for fit in family.fits]
    warnings = list(tables["notes"].query("level == 'warning'")["message"])
    fit = judged.answer.model.fit if judged.answer else None
    return StockAssessment(judged.verdict, fit, every, warnings, tables, found)


def _unless_broken(
    key: str, config: Config, work: Callable[[], StockAssessment]
) -> StockAssessment:
    if not isinstance(found := attempt(key, "its assessment", work), Breakdown):
        return found
    rules = (rule for rule in STOCK_RULES if rule in TABLES_OF)
    tables = {n: one for rule in rules for n, one in found.tables(rule, config).frames().items()}
    return StockAssessment("not fitted", None, [], [found.reason], tables, found)


def _complex(found: ComplexStatus, config: Config) -> ComplexAssessment:
    tables = whole.tables_of_complex(found, config)
    return ComplexAssessment(found.fits.family.selected, found.fits.family.fits, tables, found)


def _read(config: Config, problems: Problems) -> dict[str, Dataset]:
    """The sources that the stocks use, once every problem with them and the stocks is known."""
    sources: dict[str, Dataset] = {}

    def load(name: str) -> Dataset:
        if name not in sources:
            paths = locate(source := config.sources[name], config.mirror)
            sources[name] = read_source(paths, source, config.where_columns(name))
        return sources[name]

    check_project(config, problems, only=config.stocks, load=load)
    problems.raise_any()
    return sources


def assess(
    config: str | os.PathLike[str] | Mapping[str, Any] | Config = "config/config.yaml",
    *,
    folder: str | os.PathLike[str] = ".",
) -> Assessment:
    """Assess every stock of a config: a YAML file, or the same as a dict.

    Paths are relative to `folder`, the project's. Bad input raises InputError with every problem.
    """
    with contextlib.chdir(folder):
        problems = Problems()
        if isinstance(config, Mapping):
            config = validate(dict(config), problems)
        elif not isinstance(config, Config):
            config = load_config([Path(config)])
        sources = _read(config, problems)
    means = {key: whole.means_of(key, config, sources) for key in config.stocks}
    complexes = whole.assess_complexes(means, config)
    work = {
        key: functools.partial(_stock, key, means[key], complexes, config, sources) for key in means
    }
    return Assessment(
        {key: _unless_broken(key, config, one) for key, one in work.items()},
        {key: _complex(one, config) for key, one in complexes.items()},
    )
