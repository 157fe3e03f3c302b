"""How each procedure fared, from a table with a row for each replicate, procedure and year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.status.uncertainty import LEVEL

AT_THE_LIMIT, TODAYS_CATCH, NO_FISHING = "true limit", "today's catch", "no fishing"
# Fishing exactly at the limit is not overfishing, whatever rounding does.
_ROUNDING = 1e-6
_TRACED_BY = ["procedure", "quantity", "year"]
_LEVELS = {"median": 0.5, "lower": (1 - LEVEL) / 2, "upper": (1 + LEVEL) / 2}
_ABOUT = ["basis", "replicates", "passed_over", "reason"]


def _by_replicate(rows: pd.DataFrame, at_limit: pd.Series) -> pd.DataFrame:
    def wide(column: str) -> pd.DataFrame:
        return rows.pivot(index="replicate", columns="year", values=column)

    is_safe, is_low = wide("f_over_limit") <= 1 + _ROUNDING, wide("over_low_biomass") < 1
    catch = wide("catch")
    changes = catch.diff(axis=1).abs().sum(axis=1)
    return pd.DataFrame(
        {
            "not_overfishing": is_safe.mean(axis=1),
            "not_overfishing_first_year": is_safe.iloc[:, 0],
            "low_biomass": is_low.mean(axis=1),
            "low_biomass_worst_year": is_low[is_low.mean().idxmax()],
            "relative_yield": catch.sum(axis=1) / at_limit,
            "catch_variation": changes / catch.iloc[:, :-1].sum(axis=1).replace(0, np.nan),
            "no_advice": 1 - wide("advised").mean(axis=1),
        }
    ).astype(float)


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """Means over the replicates, with Monte Carlo standard errors."""
    reference = replicates[replicates["procedure"] == AT_THE_LIMIT]
    at_limit, found = reference.groupby("replicate")["catch"].sum(), []
    for name, rows in replicates.groupby("procedure", sort=False):
        each = _by_replicate(rows, at_limit)
        scores = {
            "procedure": name,
            "measure": each.columns,
            "value": each.mean(),
            "se": each.sem(),
        }
        found.append(pd.DataFrame(scores))
    return pd.concat(found, ignore_index=True)


def trajectories(replicates: pd.DataFrame) -> pd.DataFrame:
    """The median and the central 90% of the replicates."""
    long = replicates.melt(
        ["procedure", "year"], ["f_over_limit", "depletion", "catch"], "quantity"
    )
    groups = long.groupby(_TRACED_BY, sort=False)["value"]
    return pd.DataFrame({name: groups.quantile(p) for name, p in _LEVELS.items()}).reset_index()


def tables_of(replicates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A `reason` in any batch means that the stock could not be evaluated."""
    if "reason" in replicates:
        return {
            "performance": pd.DataFrame(columns=["procedure", "measure", "value", "se"]),
            "trajectories": pd.DataFrame(columns=[*_TRACED_BY, *_LEVELS]),
            "operating_models": replicates[["reason"]].dropna()[:1].reindex(columns=_ABOUT),
        }
    each = replicates.drop_duplicates("replicate")
    about = each["basis"].iloc[0], len(each), each["passed_over"].sum(), ""
    return {
        "performance": performance(replicates),
        "trajectories": trajectories(replicates),
        "operating_models": pd.DataFrame([about], columns=_ABOUT),
    }
