"""Repeat the simulation study of the catch-rate paper (Huynh et al. 2017, Table 1).

A stock's total mortality Z changes once in 20 years. Each replicate is fitted by ML, the model of
mean lengths alone, and by MLCR (mean length and catch rate), which adds an index of numbers. A
scenario is a pair of Zs, before and after the change. A case is one scenario with one SD of log
recruitment. The tables here score the fits, and set them beside the paper's statements.

A true residual is an observation less its expected value under constant recruitment. A run is a
stretch of consecutive years whose residuals have the same sign.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS
from lbar.core.arrays import Floats
from lbar.diagnostics.residuals import run_lengths
from lbar.models.data import Index, Search, Stock
from lbar.models.mean_length.search import search_cells
from lbar.models.mean_length.structure import Change, Structure, index_series, length_series
from lbar.simulation.operating_model import STEPS, TrueFishery, lognormal_factors, project

LINF, K, T0 = 80.0, 0.15, -1.0
FIRST_AGE, LAST_AGE = 3, 18
LC = LINF * -math.expm1(-K * (FIRST_AGE - T0))
YEARS = np.arange(1.0, 21.0)
# The year in which Z changes.
CHANGE = 11.0
# The SDs of the observation errors, which are normal and additive.
SIGMA_LENGTH, SIGMA_INDEX = 1.0, 0.25
_CASE = ["scenario", "recruitment_sd"]
# Both models are fitted to one stock with one change in Z.
_STRUCTURES = {
    model: Structure(1, (Change((0,)),), Search(), uses_index=model == "mlcr")
    for model in ("ml", "mlcr")
}


def simulate(
    scenario: str, recruitment_sd: float, seeds: Sequence[int], index_scale: str
) -> tuple[Floats, Floats]:
    """Return the observed mean lengths and indices, each with shape (seeds + 1, years).

    The last row has the expected values, with constant recruitment and no observation error.
    `index_scale` is "annual" or "monthly": one recruit enters each year, or each month. The second
    makes the index 12 times as large, and so less noisy.
    """
    ages = np.arange(FIRST_AGE * STEPS, LAST_AGE * STEPS + 1)[None] / STEPS
    # With no M and every fish selected, F stands for Z.
    fishery = TrueFishery(LINF * -np.expm1(-K * (ages - T0)), np.ones(ages.shape), m=0.0)
    before, after = STUDY_SCENARIOS[scenario]
    z_by_month = np.where(YEARS < CHANGE, before, after).repeat(STEPS)
    cohorts = project(fishery, before, z_by_month, STEPS * np.arange(len(YEARS)))
    recruits = np.ones((len(seeds) + 1, cohorts.year_classes))
    noise = np.zeros((2, len(seeds) + 1, len(YEARS)))
    for row, rng in enumerate(map(np.random.default_rng, seeds)):
        recruits[row] = lognormal_factors(recruitment_sd, cohorts.year_classes, rng)
        noise[:, row] = rng.standard_normal((2, len(YEARS)))
    index = cohorts.total(recruits) * (STEPS if index_scale == "monthly" else 1)
    lengths = cohorts.mean_length(recruits) + SIGMA_LENGTH * noise[0]
    return np.maximum(lengths, LC), np.maximum(index + SIGMA_INDEX * noise[1], 0)


def _fit_replicate(
    lengths: Floats, index: Floats, true_lengths: Floats, true_index: Floats
) -> dict[str, float]:
    """Return both models' estimates, and the correlations and longest runs of the residuals."""
    stock = Stock(YEARS, lengths, linf=LINF, k=K, lc=LC, index=Index(YEARS, index, error="normal"))
    residuals = {"true_length": lengths - true_lengths, "true_index": index - true_index}
    row: dict[str, float] = {}
    for model, structure in _STRUCTURES.items():
        landscape = search_cells(structure, [stock])
        z, change = landscape.steps(0, landscape.x[0])
        row |= {f"{model}_z1": z[0], f"{model}_z2": z[1], f"{model}_change": change[0]}
        residuals[f"{model}_length"] = lengths - length_series(stock).predict(YEARS, z, change)[0]
    # `z` and `change` are now MLCR's, as it was fitted last. Its catchability is the least-squares
    # slope, through the origin, of the index on the predicted numbers.
    numbers, _ = index_series(stock).predict(YEARS, z, change)
    residuals["mlcr_index"] = index - numbers * (index @ numbers) / (numbers @ numbers)
    for kind in ("true", "mlcr"):
        correlations = np.corrcoef(residuals[f"{kind}_length"], residuals[f"{kind}_index"])
        row[f"{kind}_correlation"] = correlations[0, 1]
    return row | {f"{name}_run": run_lengths(values).max() for name, values in residuals.items()}


def run_replicates(
    scenario: str, recruitment_sd: float, seeds: Sequence[int], index_scale: str
) -> pd.DataFrame:
    """Simulate and fit one case, and return a row for each seed."""
    *replicates, truth = np.stack(simulate(scenario, recruitment_sd, seeds, index_scale), axis=1)
    rows = [_fit_replicate(*observed, *truth) for observed in replicates]
    return pd.DataFrame(rows).assign(scenario=scenario, recruitment_sd=recruitment_sd)


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return the percent bias and percent RMSE of each case, parameter and model."""
    rows = []
    for (scenario, sd), group in replicates.groupby(_CASE):
        before, after = STUDY_SCENARIOS[scenario]
        for parameter, truth in {"z1": before, "z2": after, "change": CHANGE}.items():
            for model in _STRUCTURES:
                error = 100 * (group[f"{model}_{parameter}"] / truth - 1)
                rmse = (error**2).mean() ** 0.5
                rows.append((scenario, sd, parameter, model, error.mean(), rmse, len(group)))
    return pd.DataFrame(
        rows, columns=[*_CASE, "parameter", "model", "percent_bias", "percent_rmse", "replicates"]
    )


def _by_model(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the scores with the two models side by side."""
    return scores.set_index([*_CASE, "parameter", "model"]).drop(columns="replicates").unstack()


def exceptions(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each case and parameter with a bias of 10% or more, or an RMSE higher under MLCR."""
    wide = _by_model(scores)
    is_biased = (wide["percent_bias"].abs() >= 10).any(axis=1)
    is_worse = wide["percent_rmse", "mlcr"] > wide["percent_rmse", "ml"]
    wide.columns = [f"{model}_{score}" for score, model in wide.columns]
    return wide[is_biased | is_worse].reset_index()


def residual_patterns(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return each case's mean and SD of the longest runs and of the residual correlations."""
    names = [name for name in replicates if name.endswith(("_run", "_correlation"))]
    long = replicates.melt(_CASE, names, var_name="statistic")
    return long.groupby([*_CASE, "statistic"])["value"].agg(mean="mean", sd="std").reset_index()


def against_the_paper(scores: pd.DataFrame, patterns: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's statements, each beside what this study found.

    `scores` is the table from `performance`, and `patterns` that from `residual_patterns`.
    """
    rmse = _by_model(scores)["percent_rmse"]
    excess = rmse["mlcr"] - rmse["ml"]
    no_worse = (excess <= 0).mean()
    bias = scores["percent_bias"].abs()
    unbiased = (bias < 10).mean()
    timing = bias[scores["parameter"] == "change"].max()
    rows = [
        ("Share of cases with bias under 10%", "almost all", unbiased, unbiased >= 0.85),
        ("Share of cases where MLCR's RMSE is no higher than ML's", "all", no_worse, no_worse == 1),
        ("The same, or within one point of it", "", (excess <= 1).mean(), None),
        ("Largest percent bias in the year of change", "under 2", timing, timing < 2),
    ]
    means = patterns.pivot_table("mean", ["recruitment_sd", "scenario"], "statistic")
    steady = means.loc[STUDY_RECRUITMENT_SDS[0]].mean()
    variable = means.loc[STUDY_RECRUITMENT_SDS[-1]]
    highest = variable.max()
    steady_run = (steady["true_length_run"] + steady["true_index_run"]) / 2
    # Each tuple is a statement, the published value, this study's value, and the largest difference
    # that counts as agreement.
    figures = [
        (
            "Fitted residual correlation, constant recruitment",
            -0.05,
            steady["mlcr_correlation"],
            0.05,
        ),
        ("Fitted residual correlation, strongest", -0.6, variable["mlcr_correlation"].min(), 0.1),
        ("Mean longest run of true residuals, constant recruitment", 4.6, steady_run, 0.2),
        ("Highest mean longest run, true length residuals", 6.0, highest["true_length_run"], 0.6),
        ("Highest mean longest run, true index residuals", 8.9, highest["true_index_run"], 0.9),
        ("Highest mean longest run, MLCR length residuals", 5.2, highest["mlcr_length_run"], 0.5),
        ("Highest mean longest run, MLCR index residuals", 6.2, highest["mlcr_index_run"], 0.6),
    ]
    for statement, published, value, tolerance in figures:
        about = f"about {published:g}".replace("-", "\u2212")
        rows.append((statement, about, value, abs(value - published) <= tolerance))
    return pd.DataFrame(rows, columns=["statement", "published", "value", "agrees"])
