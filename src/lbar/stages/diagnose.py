"""Stage diagnose: tests of the status model, cross-checks, and the stock's own simulation.

The tables of tests, sensitivities and cross-checks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.config.stock import Outside, StockSettings
from lbar.core.messages import Notes
from lbar.core.seeds import seed_for
from lbar.diagnostics import outside, paired_correlation, retrospective, runs_test
from lbar.diagnostics.sensitivities import Sensitivity, bridge, sensitivities
from lbar.errors import InputError
from lbar.ingest.dataset import Dataset
from lbar.lengths.indicators import indicators_from_means, length_indicators
from lbar.models.families import check_each_change
from lbar.models.result import Hindcast, History
from lbar.results import Tables
from lbar.simulation.own_stock import Outcome
from lbar.stages.assess_status import Answer, StockStatus, finite, latest
from lbar.stages.fit_tables import listed
from lbar.status.model import StatusModel
from lbar.status.overfishing import LatestStatus
from lbar.status.uncertainty import central_interval
from lbar.status.verdict import INCONCLUSIVE, NOT_OVERFISHING, OVERFISHING, UNKNOWN

SIGNIFICANT = 0.05
LARGE_RHO = 0.2


class Statistic(NamedTuple):
    test: str
    subject: str
    statistic: float
    p_value: float | None = None
    detail: str = ""
    p_is_bound: bool | None = None


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """A stock's whole assessment. `peels` has its history by the number of years removed."""

    status: StockStatus
    indicators: pd.DataFrame | None
    tests: list[Statistic]
    outside: Mapping[str, outside.Compared]
    notes: Notes
    differences: list[tuple[str, str, LatestStatus]]
    models_agree: bool | None = None
    sensitivities: list[Sensitivity] = field(default_factory=list)
    peels: Mapping[int, History] = field(default_factory=dict)
    simulation: Mapping[str, Outcome] = field(default_factory=dict)
    hindcasts: Mapping[str, list[Hindcast]] = field(default_factory=dict)


def _indicators(status: StockStatus) -> pd.DataFrame | None:
    means, life = status.fits.means, status.biology.life.history
    lengths, lc = means.sample.observed.lengths, means.sample.lc
    if lengths is None:
        return indicators_from_means(means.table, lc.value, life.linf, life.l_mat)
    return length_indicators(lengths, life.linf, life.l_mat, bin_width=lc.bin_width)


def _residual_tests(
    status: StockStatus, model: StatusModel[Any], notes: Notes
) -> Iterator[Statistic]:
    fit = model.fit
    # The catch is fitted so closely that its residuals only follow the smoothing of F.
    own = (one for one in fit.fitted if one.stock == status.fits.key and one.series != "catch")
    for series in own:
        runs = runs_test(series.residuals)
        what = f"{series.fleet} {series.series.replace('_', ' ')}".strip()
        yield Statistic("runs", fit.label, runs.runs, runs.p_value, what)
        yield Statistic("longest run", fit.label, runs.longest, None, what)
        if status.answer and fit is status.answer.model.fit and runs.p_value < SIGNIFICANT:
            notes.warn("residual_runs", what=what, p_value=runs.p_value, cause=model.cause_of_runs)
    if found := paired_correlation(fit):
        yield Statistic("paired correlation", fit.label, found.raw, found.p_value, "raw")
        yield Statistic("paired correlation", fit.label, found.standardised, None, "standardised")


def _change_tests(answer: Answer, replicates: int, seed: int, notes: Notes) -> Iterator[Statistic]:
    is_shared = answer.model.family.name == "complex" and replicates
    steps = (
        answer.shared_tests
        if is_shared
        else check_each_change(answer.model.family, replicates, seed)
    )
    for null, larger, test in steps:
        yield Statistic(
            "change", larger.label, test.statistic, test.p_value, null.label, test.p_is_bound
        )
        if (
            larger.label == answer.model.fit.label
            and test.p_value > SIGNIFICANT
            and not test.p_is_bound
        ):
            notes.warn("change_could_be_chance", label=null.label, p_value=test.p_value)


def _contradicts(estimate: LatestStatus | None, verdict: str) -> bool:
    """Whether an estimate lies on the other side of the limit from a verdict."""
    if estimate is None:
        return False
    if verdict == OVERFISHING:
        return estimate.f <= estimate.limit
    return verdict == NOT_OVERFISHING and estimate.f > estimate.limit


def _compare_models(status: StockStatus, z: float, notes: Notes) -> bool | None:
    """Whether the models' estimates are on one side of the limit; None when under two have one."""
    usable = [model for model in status.models if not model.fit.failures]
    opposed = [model for model in usable if _contradicts(model.status.latest, status.verdict)]
    if opposed:
        notes.warn("models_disagree", others="; ".join(model.fit.label for model in opposed))
    # With no status to disagree on, a model that excludes this Z is what the reader needs.
    for model in usable if status.verdict in (INCONCLUSIVE, UNKNOWN) else ():
        fit, history = model.fit, model.history
        if z < history.lower[-1] or z > history.upper[-1]:
            notes.warn("models_differ_on_z", label=fit.label, other_z=history.z_by_year[-1], z=z)
    ratios = [model.status.relative_f[-1] for model in usable]
    is_above = [ratio > 1 for ratio in ratios if not np.isnan(ratio)]
    return len(set(is_above)) == 1 if len(is_above) > 1 else None


def outside_table(asked: Outside, source: Dataset) -> pd.DataFrame:
    table = source.series
    if table is None or not {"f", "relative_f"} & {*table.columns}:
        raise InputError.of("outside_lacks_f")
    table = table.dropna(subset="year").reindex(columns=["year", "f", "relative_f"])
    if table["year"].duplicated().any():
        raise InputError.of("outside_year_repeated")
    if asked.f_reference:
        table["relative_f"] = table["f"] / asked.f_reference
    return table.set_index("year").sort_index()


def _outside(
    status: StockStatus, asked: Outside, source: Dataset, notes: Notes
) -> dict[str, outside.Compared]:
    """All series are cut to the years that the lengths and the outside assessment share."""
    first, last = np.floor(status.fits.means.table["year"].agg(["min", "max"]))
    series = {asked.name: outside_table(asked, source).dropna(how="all").loc[first:last]}
    if not len(years := series[asked.name].index.to_numpy(dtype=float)):
        notes.warn("outside_shares_no_year", name=asked.name)
        return {}
    for model in (one for one in status.models if one.fit.fitted and not one.fit.failures):
        columns = {"f": model.status.f, "relative_f": model.status.relative_f}
        series[model.fit.label] = pd.DataFrame(columns, model.history.years)
    split = asked.split_year or round((years[0] + years[-1]) / 2)
    return {name: outside.compare(table.reindex(years), split) for name, table in series.items()}


def diagnose(
    status: StockStatus, settings: StockSettings, seed: int, outside_source: Dataset | None = None
) -> Diagnosis:
    notes, answer, seed = Notes(status.notes), status.answer, seed_for(seed, status.fits.key)
    tested = (model for model in status.models if model.has_residuals)
    tests = [test for model in tested for test in _residual_tests(status, model, notes)]
    asked, compared = settings.diagnostics, {}
    if settings.outside and outside_source:
        compared = _outside(status, settings.outside, outside_source, notes)
    steps = bridge(status.models, status.rule) if asked.enabled else []
    agree = _compare_models(status, answer.model.status.z[-1], notes) if answer else None
    found = Diagnosis(status, _indicators(status), tests, compared, notes, steps, agree)
    if not asked.enabled:
        notes.note("diagnostics_off")
    if not (answer and asked.enabled):
        return found
    model = answer.model
    cases = sensitivities(model, status.fits.means.sample, settings, status.rule)
    usable = (case for case in cases if case.status and not case.reason)
    kinds = dict.fromkeys(case.kind for case in usable if _contradicts(case.status, status.verdict))
    if kinds:
        named = ["single years" if kind == "year left out" else kind for kind in kinds]
        notes.warn("status_reverses", named=named)
    tests += _change_tests(answer, asked.change_test, seed_for(seed, "change test"), notes)
    peeled = retrospective(model.fit, asked.peels, model.position, refit=model.refit_nearby)
    peels = {}
    if peeled.peels:
        peels = {
            n: one.histories[model.position] for n, one in {0: model.fit, **peeled.peels}.items()
        }
        rho, how_many = peeled.mohns_rho, f"{len(peeled.peels)} peels"
        tests.append(Statistic("Mohn's rho", model.fit.label, rho, None, how_many))
        if abs(rho) > LARGE_RHO:
            notes.warn("retrospective_pattern", rho=rho)
    hindcasts = model.hindcasts(asked.peels)
    for one in next(iter(hindcasts.values()), []):
        what = f"{one.name} {'index' if one.series == 'index' else 'mean length'}".strip()
        tests.append(Statistic("MASE", model.fit.label, one.mase, None, what))
    outcomes: Mapping[str, Outcome] = {}
    if settings.simulation:
        outcomes = model.simulate(settings.simulation, seed_for(seed, "simulation"), notes)
    return replace(
        found, sensitivities=cases, peels=peels, simulation=outcomes, hindcasts=hindcasts
    )


def _add_outcome(scenario: str, outcome: Outcome, tables: Tables) -> None:
    truth, median = outcome.true_relative_f, float(np.median(outcome.relative_f))
    lower, upper = central_interval(outcome.relative_f)
    is_wrong = (outcome.relative_f > 1) != (truth > 1)
    tables.add(
        "simulation",
        scenario=scenario,
        replicates=len(outcome.z),
        true_z=outcome.true_z,
        z=np.median(outcome.z),
        true_relative_f=truth,
        relative_f=median,
        lower=lower,
        upper=upper,
        percent_bias=finite(100 * (median / truth - 1)) if truth > 0 else np.nan,
        wrong_status=np.nan if np.isnan(truth) else is_wrong.mean(),
    )


def of_diagnosis(diagnosis: Diagnosis) -> Tables:
    tables = Tables("diagnose")
    if diagnosis.indicators is not None:
        tables.extend("indicators", diagnosis.indicators)
    tables.add_rows("tests", diagnosis.tests)
    for one in diagnosis.sensitivities:
        row = {name: getattr(one, name) for name in ("kind", "case", "setting", "value", "reason")}
        row |= {"status": one.verdict, "years_of_change": listed(one.change_points, 1)}
        tables.add("sensitivities", **row, **latest(one.status) if one.status else {})
    for code, step, status in diagnosis.differences:
        tables.add_rows(
            "differences", [(step, status.spr, latest(status)["f_over_f_target"], code)]
        )
    for peel, history in diagnosis.peels.items():
        tables.extend(
            "retrospective", {"peel": peel, "year": history.years, "z": history.z_by_year}
        )
    for member, hindcasts in diagnosis.hindcasts.items():
        for found in hindcasts:
            series, name, *columns = found
            rows = zip(*columns, strict=True)
            tables.add_rows("hindcasts", [(member, series, name, *row, found.mase) for row in rows])
    for name, (*columns, shares) in diagnosis.outside.items():
        tables.add_rows("outside", [(name, *row) for row in zip(*columns, strict=True)])
        tables.add_rows("outside_shares", [(name, *pair) for pair in shares.items()])
    for scenario, outcome in diagnosis.simulation.items():
        _add_outcome(scenario, outcome, tables)
    return tables
