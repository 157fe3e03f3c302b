"""Stage diagnose: tests of the status model, cross-checks, and the stock's own simulation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.assessment.assess_status import Answer, StockStatus
from lbar.assessment.fitting.families import check_each_change
from lbar.assessment.refitting.bridge import differences
from lbar.assessment.refitting.sensitivities import Sensitivity, quickened, sensitivities
from lbar.config.stock import Outside, Simulation, StockSettings
from lbar.diagnostics import outside, paired_correlation, retrospective, runs_test
from lbar.errors import InputError
from lbar.ingest.dataset import Dataset
from lbar.lengths.indicators import indicators_from_means, length_indicators
from lbar.messages.notes import Notes
from lbar.models import Fit
from lbar.models.result import History
from lbar.seeds import seed_for
from lbar.simulation.own_stock import Outcome, Scenario, simulate_stock
from lbar.status.overfishing import NOT_OVERFISHING, OVERFISHING, Status

SIGNIFICANT = 0.05
LARGE_RHO = 0.2
_VERDICTS = {OVERFISHING, NOT_OVERFISHING}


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
    differences: list[tuple[str, Status]]
    models_agree: bool | None = None
    sensitivities: list[Sensitivity] = field(default_factory=list)
    peels: Mapping[int, History] = field(default_factory=dict)
    simulation: Mapping[str, Outcome] = field(default_factory=dict)


def _indicators(status: StockStatus) -> pd.DataFrame | None:
    means, life = status.fits.means, status.biology.life.history
    lengths, lc = means.sample.observed.lengths, means.sample.lc
    if lengths is None:
        return indicators_from_means(means.table, lc.value, life.linf, life.l_mat)
    return length_indicators(lengths, life.linf, life.l_mat, bin_width=lc.bin_width)


def _residual_tests(status: StockStatus, fit: Fit, notes: Notes) -> Iterator[Statistic]:
    # The catch is fitted so closely that its residuals only follow the smoothing of F.
    own = (one for one in fit.fitted if one.stock == status.fits.key and one.series != "catch")
    for series in own:
        runs = runs_test(series.residuals)
        what = f"{series.fleet} {series.series.replace('_', ' ')}".strip()
        yield Statistic("runs", fit.label, runs.runs, runs.p_value, what)
        yield Statistic("longest run", fit.label, runs.longest, None, what)
        if status.answer and fit is status.answer.fit and runs.p_value < SIGNIFICANT:
            cause = (
                "Drift in growth or catchability,"
                if fit.model == "integrated"
                else "Variable recruitment"
            )
            notes.warn("residual_runs", what=what, p_value=runs.p_value, cause=cause)
    if found := paired_correlation(fit):
        yield Statistic("paired correlation", fit.label, found.raw, found.p_value, "raw")
        yield Statistic("paired correlation", fit.label, found.standardised, None, "standardised")


def _change_tests(answer: Answer, replicates: int, seed: int, notes: Notes) -> Iterator[Statistic]:
    is_shared = answer.family.name == "complex" and replicates
    steps = answer.shared_tests if is_shared else check_each_change(answer.family, replicates, seed)
    for null, larger, test in steps:
        yield Statistic(
            "change", larger.label, test.statistic, test.p_value, null.label, test.p_is_bound
        )
        if larger.label == answer.fit.label and test.p_value > SIGNIFICANT and not test.p_is_bound:
            notes.warn("change_could_be_chance", label=null.label, p_value=test.p_value)


def _compare_models(status: StockStatus, z: float, notes: Notes) -> bool | None:
    """Whether the models that give a status agree on it; None when under two do."""
    usable = {fit: one.verdict for fit, one in status.by_model.items() if not fit.failures}
    others = [fit.label for fit, one in usable.items() if {one, status.verdict} == _VERDICTS]
    if others:
        notes.warn("models_disagree", others="; ".join(others))
    # With no status to disagree on, a model that excludes this Z is what the reader needs.
    for fit in usable if status.verdict not in _VERDICTS else ():
        history = fit.histories[status.biology.position(fit)]
        if z < history.lower[-1] or z > history.upper[-1]:
            notes.warn("models_differ_on_z", label=fit.label, other_z=history.z_by_year[-1], z=z)
    return not others if sum(one in _VERDICTS for one in usable.values()) > 1 else None


def outside_table(asked: Outside, source: Dataset) -> pd.DataFrame:
    table = source.series
    if table is None or not {"f", "relative_f"} & {*table.columns}:
        raise InputError(
            "outside.source has no F. Map its columns with `columns: {f: NAME, relative_f: NAME}`."
        )
    table = table.dropna(subset="year").reindex(columns=["year", "f", "relative_f"])
    if table["year"].duplicated().any():
        raise InputError("outside.source has two rows for one year. Keep one.")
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
    for fit, one in status.by_model.items():
        if fit.fitted and not fit.failures:
            own = fit.histories[status.biology.position(fit)].years
            series[fit.label] = pd.DataFrame({"f": one.f, "relative_f": one.relative_f}, own)
    split = asked.split_year or round((years[0] + years[-1]) / 2)
    return {name: outside.compare(table.reindex(years), split) for name, table in series.items()}


def _simulate(status: StockStatus, fit: Fit, asked: Simulation, seed: int) -> dict[str, Outcome]:
    trend, biology = asked.recruitment_trend, status.biology
    scenarios = {
        "Assumptions met": Scenario(),
        f"Dome-shaped selectivity ({asked.dome:g} at Linf)": Scenario(dome=asked.dome),
        f"Recruitment rising {100 * trend:g}% a year": Scenario(recruitment_trend=trend),
        f"Recruitment falling {100 * trend:g}% a year": Scenario(recruitment_trend=-trend),
        f"Variable recruitment (SD {asked.recruitment_sd:g})": Scenario(
            recruitment_sd=asked.recruitment_sd
        ),
        f"Variable growth (CV {asked.growth_cv:g})": Scenario(growth_cv=asked.growth_cv),
    }
    return simulate_stock(
        fit,
        biology.life.history,
        scenarios,
        stock=biology.position(fit),
        selectivity=biology.selection.curve,
        target=biology.target_spr,
        replicates=asked.replicates,
        seed=seed,
    )


def diagnose(
    status: StockStatus, settings: StockSettings, seed: int, outside_source: Dataset | None = None
) -> Diagnosis:
    notes, answer, seed = Notes(status.notes), status.answer, seed_for(seed, status.fits.key)
    by_likelihood = (
        fit
        for fit in status.fits.shown
        if fit.model == "integrated" or not np.isnan(fit.n_parameters)
    )
    tests = [test for fit in by_likelihood for test in _residual_tests(status, fit, notes)]
    indicators, compared = _indicators(status), {}
    if settings.outside and outside_source:
        compared = _outside(status, settings.outside, outside_source, notes)
    steps = differences(status)
    if answer is None:
        return Diagnosis(status, indicators, tests, compared, notes, steps)
    fit, position, asked = (
        quickened(answer.fit),
        status.biology.position(answer.fit),
        settings.diagnostics,
    )
    agree = _compare_models(status, answer.status.z[-1], notes)
    cases = sensitivities(status, fit, settings)
    if kinds := dict.fromkeys(c.kind for c in cases if {c.verdict, status.verdict} == _VERDICTS):
        named = ["single years" if kind == "year left out" else kind for kind in kinds]
        notes.warn("status_reverses", named=named)
    tests += _change_tests(answer, asked.change_test, seed_for(seed, "change test"), notes)
    found, peels = retrospective(fit, asked.peels, position), {}
    if found.peels:
        peels = {peel: one.histories[position] for peel, one in {0: fit, **found.peels}.items()}
        rho = found.mohns_rho
        tests.append(Statistic("Mohn's rho", fit.label, rho, None, f"{len(found.peels)} peels"))
        if abs(rho) > LARGE_RHO:
            notes.warn("retrospective_pattern", rho=rho)
    outcomes = {}
    if settings.simulation and fit.model == "integrated":
        notes.note("simulation_not_applicable")
    elif settings.simulation and answer.has_f:
        outcomes = _simulate(status, fit, settings.simulation, seed_for(seed, "simulation"))
    elif settings.simulation:
        notes.note("simulation_without_f")
    return Diagnosis(
        status, indicators, tests, compared, notes, steps, agree, cases, peels, outcomes
    )
