"""Tests of the status model, the outside comparison and the stock's own simulation."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from lbar.config.stock import Outside, Simulation
from lbar.diagnostics import change_test, outside, paired_correlation, retrospective, runs_test
from lbar.models import Fit
from lbar.simulation.own_stock import Scenario, simulate_stock
from lbar.status.uncertainty import central_interval
from lbar.steps.assessing.fit_tables import finite
from lbar.steps.assessing.status_tables import Basis
from lbar.steps.preparing.stock import Prepared

SIGNIFICANT = 0.05
LARGE_RHO = 0.2


def add_residual_tests(data: Prepared, fit: Fit, *, gives_status: bool) -> None:
    for series in (one for one in fit.fitted if one.stock == data.key):
        runs, what = runs_test(series.residuals), series.series.replace("_", " ")
        data.tables.add(
            "tests",
            test="runs",
            subject=fit.label,
            statistic=runs.runs,
            p_value=runs.p_value,
            detail=what,
        )
        data.tables.add(
            "tests", test="longest run", subject=fit.label, statistic=runs.longest, detail=what
        )
        if gives_status and runs.p_value < SIGNIFICANT:
            data.tables.warn(
                "diagnostics",
                f"The {what} residuals come in runs (p = {runs.p_value:.3f}). Variable recruitment"
                " or a missed change can cause this, and the intervals are then too narrow.",
            )
    if correlation := paired_correlation(fit):
        data.tables.add(
            "tests",
            test="paired correlation",
            subject=fit.label,
            statistic=correlation.raw,
            p_value=correlation.p_value,
            detail="raw",
        )
        data.tables.add(
            "tests",
            test="paired correlation",
            subject=fit.label,
            statistic=correlation.standardised,
            detail="standardised",
        )


def add_change_tests(basis: Basis, seed: int) -> None:
    """Test each step up to the selected number of changes, or the first if none was selected."""
    data, selected = basis.data, basis.fit
    if not (replicates := data.settings.diagnostics.change_test) or selected.n_changes is None:
        return
    model = selected.model if selected.n_changes else basis.family.fits[-1].model
    ladder = [fit for fit in basis.family.fits if fit.model == model or fit.n_changes == 0]
    for null, larger in itertools.pairwise(sorted(ladder, key=lambda fit: fit.n_changes or 0)):
        if null.n_changes and null.n_changes >= selected.n_changes:
            break
        test = change_test(null, larger, replicates, seed)
        data.tables.add(
            "tests",
            test="change",
            subject=larger.label,
            statistic=test.statistic,
            p_value=test.p_value,
            detail=null.label,
            p_is_bound=test.p_is_bound,
        )
        if larger is selected and test.p_value > SIGNIFICANT and not test.p_is_bound:
            data.tables.warn(
                "diagnostics",
                "The selected model's extra change could be chance: the bootstrap test against"
                f" {null.label} gives p = {test.p_value:.2f}.",
            )


def add_retrospective(basis: Basis) -> None:
    data = basis.data
    found = retrospective(basis.fit, data.settings.diagnostics.peels, basis.position)
    if not found.peels:
        return
    for peel, fit in {0: basis.fit, **found.peels}.items():
        history = fit.histories[basis.position]
        data.tables.extend(
            "retrospective", {"peel": peel, "year": history.years, "z": history.z_by_year}
        )
    data.tables.add(
        "tests",
        test="Mohn's rho",
        subject=basis.fit.label,
        statistic=found.mohns_rho,
        detail=f"{len(found.peels)} peels",
    )
    if abs(found.mohns_rho) > LARGE_RHO:
        data.tables.warn(
            "diagnostics",
            f"The latest Z shifts as years are added (Mohn's rho {found.mohns_rho:+.2f}).",
        )


def _lbar_series(data: Prepared, fits: Iterable[Fit]) -> dict[str, pd.DataFrame]:
    found = {}
    for fit in fits:
        names = [stock.name for stock in fit.stocks]
        if fit.fitted and data.key in names and not fit.failures:
            status = data.status(fit, i := names.index(data.key))
            found[fit.label] = pd.DataFrame(
                {"f": status.f, "relative_f": status.relative_f}, fit.histories[i].years
            )
    return found


def add_outside(data: Prepared, asked: Outside, table: pd.DataFrame, fits: Sequence[Fit]) -> None:
    """All series are cut to the years that the lengths and the outside assessment share."""
    first, last = np.floor(data.stock.years[[0, -1]])
    shared = table.dropna(how="all").loc[first:last]
    if shared.empty:
        data.tables.warn(
            "diagnostics", f"{asked.name} shares no year with the lengths, so it was not compared."
        )
        return
    years = shared.index.to_numpy(dtype=float)
    split = asked.split_year or round((years[0] + years[-1]) / 2)
    for name, series in {asked.name: shared, **_lbar_series(data, fits)}.items():
        f, relative = (
            series[column].reindex(years).to_numpy(dtype=float) for column in ("f", "relative_f")
        )
        trend = f if np.isfinite(f).any() else relative
        data.tables.extend(
            "outside",
            {
                "series": name,
                "year": years,
                "f": f,
                "scaled_f": outside.scaled(trend),
                "relative_f": relative,
            },
        )
        for window, share in outside.overfishing_shares(years, relative, split).items():
            data.tables.add("outside_shares", series=name, window=window, share=share)


def add_simulation(basis: Basis, asked: Simulation, seed: int) -> None:
    data, trend = basis.data, asked.recruitment_trend
    if basis.status().is_below_m[-1]:
        data.tables.note("note", "models", "With Z below M there is no F to simulate from.")
        return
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
    outcomes = simulate_stock(
        basis.fit,
        data.life.history,
        scenarios,
        stock=basis.position,
        selectivity=data.selectivity,
        target=data.settings.status.target_spr,
        replicates=asked.replicates,
        seed=seed,
    )
    for name, outcome in outcomes.items():
        truth, median = outcome.true_relative_f, float(np.median(outcome.relative_f))
        lower, upper = central_interval(outcome.relative_f)
        is_wrong = (outcome.relative_f > 1) != (truth > 1)
        data.tables.add(
            "simulation",
            scenario=name,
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
