"""`lbar.assess`: the workflow's own stages in one call, with no Snakemake and no result files."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.assessment.assess_complex import ComplexStatus, assess_complex
from lbar.assessment.assess_status import StockStatus, assess_status
from lbar.assessment.checking import check_stock
from lbar.assessment.compute_mean_lengths import MeanLengths, compute_mean_lengths
from lbar.assessment.diagnose import Diagnosis, diagnose
from lbar.assessment.fit_complex import fit_complex
from lbar.assessment.fit_models import fit_models
from lbar.assessment.select_lc import select_lc
from lbar.config.loading import load_config, validate
from lbar.config.project import Config
from lbar.errors import Problems
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import locate
from lbar.models import Fit
from lbar.results import Tables
from lbar.results.tabulate import data, diagnosis, fits, status, summary


def _frames(*parts: Tables) -> dict[str, pd.DataFrame]:
    return {name: table for part in parts for name, table in part.frames().items()}


@dataclass(frozen=True, eq=False)
class StockAssessment:
    """`tables` has the stock's result tables by name. `fit` gives its status, if any does."""

    status: str
    fit: Fit | None
    fits: list[Fit] = field(repr=False)
    warnings: list[str] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    stages: Diagnosis = field(repr=False)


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


def _stock(found: Diagnosis, config: Config) -> StockAssessment:
    judged: StockStatus = found.status
    fitted, means = judged.fits, judged.fits.means
    tables = _frames(
        data.of_sample(means.sample, config.stocks[fitted.key]),
        data.of_means(means),
        fits.of_fits(fitted),
        status.of_status(judged),
        diagnosis.of_diagnosis(found),
        summary.of_stock(found, config),
    )
    every = [fit for family in fitted.families.values() for fit in family.fits]
    warnings = [*config.stocks[fitted.key].caveats, *found.notes.warnings]
    fit = judged.answer.fit if judged.answer else None
    return StockAssessment(judged.verdict, fit, every, warnings, tables, found)


def _complex(found: ComplexStatus, config: Config) -> ComplexAssessment:
    tables = _frames(fits.of_complex_fits(found.fits), summary.of_complex(found, config))
    return ComplexAssessment(found.fits.family.selected, found.fits.family.fits, tables, found)


def _read(config: Config, problems: Problems) -> dict[str, Dataset]:
    """The sources that the stocks use, once every problem with them and the stocks is known."""
    sources = {}
    if not config.stocks and not problems.found:
        problems.add("The config has no stocks. Add one under `stocks`.")
    for name, source in config.sources.items():
        with problems.gather(f"sources.{name}"):
            paths = locate(source, config.mirror)
            sources[name] = read_source(paths, source, config.where_columns(name))
    for key in config.stocks:
        if all(name in sources for name in config.sources_of(key)):
            with problems.gather(f"stocks.{key}"):
                check_stock(key, config, sources, is_strict=False)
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
    means: dict[str, MeanLengths] = {
        key: compute_mean_lengths(select_lc(sources, settings, config.confidentiality), settings)
        for key, settings in config.stocks.items()
    }
    complexes = {
        key: assess_complex(fit_complex(key, {n: means[n] for n in group.stocks}, config), config)
        for key, group in config.complexes.items()
    }
    stocks = {}
    for key, settings in config.stocks.items():
        together = complexes.get(config.complex_of(key) or "")
        family = together.fits.family if together else None
        fitted = fit_models(key, means[key], settings, config.seed, family)
        judged = assess_status(fitted, settings, config.seed, together)
        outside = sources[settings.outside.source] if settings.outside else None
        stocks[key] = _stock(diagnose(judged, settings, config.seed, outside), config)
    return Assessment(stocks, {key: _complex(one, config) for key, one in complexes.items()})
