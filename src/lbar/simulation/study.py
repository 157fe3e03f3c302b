"""The simulation study of the catch-rate paper (Huynh et al. 2017, Table 1)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS
from lbar.core.arrays import Floats
from lbar.diagnostics.residuals import run_lengths
from lbar.models.data import Index, Search, Stock
from lbar.models.mean_length import kernel, prediction
from lbar.models.mean_length.search import search
from lbar.models.mean_length.structure import Change, Structure
from lbar.simulation import operating_model as om

LINF, K, T0, FIRST_AGE, LAST_AGE = 80.0, 0.15, -1.0, 3, 18
LC = LINF * -math.expm1(-K * (FIRST_AGE - T0))
YEARS, CHANGE = np.arange(1.0, 21.0), 11.0
SIGMA_LENGTH, SIGMA_INDEX = 1.0, 0.25
_STRUCTURES = {
    model: Structure(1, (Change((0,)),), Search(), uses_index=model == "mlcr")
    for model in ("ml", "mlcr")
}


def simulate(
    scenario: str, recruitment_sd: float, seeds: Sequence[int], index_scale: str
) -> tuple[Floats, Floats]:
    """Observed mean lengths and indices, with a row for each seed and one more.

    The last row is what is expected with constant recruitment and no observation error.
    """
    ages = np.arange(FIRST_AGE * om.STEPS, LAST_AGE * om.STEPS + 1)[None] / om.STEPS
    fishery = om.TrueFishery(LINF * -np.expm1(-K * (ages - T0)), np.ones(ages.shape), m=0.0)
    before, after = STUDY_SCENARIOS[scenario]
    months = np.arange(len(YEARS) * om.STEPS)
    cohorts = om.project(
        fishery,
        before,
        np.where(1 + months / om.STEPS < CHANGE, before, after),
        months[:: om.STEPS],
    )
    recruits = np.ones((len(seeds) + 1, cohorts.year_classes))
    noise = np.zeros((2, len(seeds) + 1, len(YEARS)))
    for row, rng in enumerate(map(np.random.default_rng, seeds)):
        recruits[row] = om.lognormal_recruits(recruitment_sd, (1, cohorts.year_classes), rng)
        noise[:, row] = rng.standard_normal((2, len(YEARS)))
    index = cohorts.total(recruits) * (om.STEPS if index_scale == "monthly" else 1)
    lengths = cohorts.mean_length(recruits) + SIGMA_LENGTH * noise[0]
    return np.maximum(lengths, LC), np.maximum(index + SIGMA_INDEX * noise[1], 0)


def _replicate(lengths: Floats, index: Floats, expected: tuple[Floats, Floats]) -> dict[str, float]:
    stock = Stock(YEARS, lengths, linf=LINF, k=K, lc=LC, index=Index(YEARS, index, error="normal"))
    residuals = {"true_length": lengths - expected[0], "true_index": index - expected[1]}
    row: dict[str, float] = {}
    for model, structure in _STRUCTURES.items():
        z, change = structure.steps(0, 0.0, search(structure, [stock]).x[0])
        row |= {f"{model}_z1": z[0], f"{model}_z2": z[1], f"{model}_change": change[0]}
        residuals[f"{model}_length"] = lengths - prediction.mean_length(stock, YEARS, z, change)[0]
    numbers, _ = kernel.predict(YEARS, z, change, K, kernel.NUMBERS, per_fish=False)
    residuals["mlcr_index"] = index - numbers * (index @ numbers) / (numbers @ numbers)
    for kind in ("true", "mlcr"):
        row[f"{kind}_correlation"] = np.corrcoef(
            residuals[f"{kind}_length"], residuals[f"{kind}_index"]
        )[0, 1]
    return row | {f"{name}_run": run_lengths(values).max() for name, values in residuals.items()}


def run_replicates(
    scenario: str, recruitment_sd: float, seeds: Sequence[int], index_scale: str
) -> pd.DataFrame:
    """A row per replicate: both models' estimates, residual correlations and longest runs."""
    lengths, index = simulate(scenario, recruitment_sd, seeds, index_scale)
    rows = [
        _replicate(*pair, (lengths[-1], index[-1]))
        for pair in zip(lengths[:-1], index[:-1], strict=True)
    ]
    return pd.DataFrame(rows).assign(scenario=scenario, recruitment_sd=recruitment_sd)


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """Percent bias and percent RMSE of each parameter, model and combination."""
    rows = []
    for (scenario, sd), group in replicates.groupby(["scenario", "recruitment_sd"]):
        truths = zip(("z1", "z2", "change"), (*STUDY_SCENARIOS[str(scenario)], CHANGE), strict=True)
        for parameter, truth in truths:
            for model in _STRUCTURES:
                error = 100 * (group[f"{model}_{parameter}"] / truth - 1)
                case = {"scenario": scenario, "recruitment_sd": sd, "parameter": parameter}
                scores = {"percent_bias": error.mean(), "percent_rmse": (error**2).mean() ** 0.5}
                rows.append(case | {"model": model} | scores | {"replicates": len(group)})
    return pd.DataFrame(rows)


def exceptions(scores: pd.DataFrame) -> pd.DataFrame:
    """The cases with a bias of 10% or more, or where MLCR's RMSE is above ML's."""
    wide = scores.pivot(
        index=["scenario", "recruitment_sd", "parameter"],
        columns="model",
        values=["percent_bias", "percent_rmse"],
    )
    is_odd = (wide["percent_bias"].abs() >= 10).any(axis=1) | (
        wide["percent_rmse", "mlcr"] > wide["percent_rmse", "ml"]
    )
    wide.columns = [f"{model}_{name}" for name, model in wide.columns]
    return wide[is_odd.to_numpy()].reset_index()


def residual_patterns(replicates: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in replicates if str(name).endswith(("_run", "_correlation"))]
    long = replicates.melt(["scenario", "recruitment_sd"], names, var_name="statistic")
    return (
        long.groupby(["scenario", "recruitment_sd", "statistic"])["value"]
        .agg(mean="mean", sd="std")
        .reset_index()
    )


def against_the_paper(scores: pd.DataFrame, patterns: pd.DataFrame) -> pd.DataFrame:
    """The paper's statements, each beside what this study found."""
    rmse = scores.pivot_table("percent_rmse", ["scenario", "recruitment_sd", "parameter"], "model")
    no_higher, small = rmse["mlcr"] <= rmse["ml"], scores["percent_bias"].abs() < 10
    means = patterns.pivot_table("mean", ["recruitment_sd", "scenario"], "statistic")
    steady, variable = means.loc[[STUDY_RECRUITMENT_SDS[0]]], means.loc[[STUDY_RECRUITMENT_SDS[-1]]]
    rows = [
        ("Share of cases with bias under 10%", "almost all", small.mean(), small.mean() >= 0.85),
        (
            "Share of cases where MLCR's RMSE is no higher than ML's",
            "all",
            no_higher.mean(),
            no_higher.all(),
        ),
        ("The same, or within one point of it", "", (rmse["mlcr"] <= rmse["ml"] + 1).mean(), None),
    ]
    timing = scores.loc[scores["parameter"] == "change", "percent_bias"].abs().max()
    rows.append(("Largest percent bias in the year of change", "under 2", timing, timing < 2))
    for statement, published, value, tolerance in (
        (
            "Fitted residual correlation, constant recruitment",
            -0.05,
            steady["mlcr_correlation"].mean(),
            0.05,
        ),
        ("Fitted residual correlation, strongest", -0.6, variable["mlcr_correlation"].min(), 0.1),
        (
            "Mean longest run of true residuals, constant recruitment",
            4.6,
            steady[["true_length_run", "true_index_run"]].to_numpy().mean(),
            0.2,
        ),
        (
            "Highest mean longest run, true length residuals",
            6.0,
            variable["true_length_run"].max(),
            0.6,
        ),
        (
            "Highest mean longest run, true index residuals",
            8.9,
            variable["true_index_run"].max(),
            0.9,
        ),
        (
            "Highest mean longest run, MLCR length residuals",
            5.2,
            variable["mlcr_length_run"].max(),
            0.5,
        ),
        (
            "Highest mean longest run, MLCR index residuals",
            6.2,
            variable["mlcr_index_run"].max(),
            0.6,
        ),
    ):
        rows.append(
            (
                statement,
                f"about {published:g}".replace("-", "\u2212"),
                value,
                abs(value - published) <= tolerance,
            )
        )
    return pd.DataFrame(rows, columns=["statement", "published", "value", "agrees"])
