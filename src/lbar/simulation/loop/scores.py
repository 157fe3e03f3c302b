"""Score how the procedures fared in closed loop.

A procedure is a way to manage the stock, such as a catch rule. A replicate is one operating model,
that is, one simulated true stock. The table `replicates` has a row for each replicate, procedure
and year, with the columns that `OperatingModel.manage` in world.py describes.
"""

import pandas as pd

from lbar.simulation.loop.procedures import AT_THE_LIMIT
from lbar.status.uncertainty import INTERVAL

# A tolerance, so that rounding error cannot make fishing exactly at the limit count as overfishing.
_ROUNDING = 1e-6
_TRACED_BY = ["procedure", "quantity", "year"]
_QUANTILES = {"median": 0.5, "lower": INTERVAL[0], "upper": INTERVAL[1]}
_MODEL_COLUMNS = ["basis", "replicates", "passed_over", "reason"]


def performance(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return each procedure's measures, as means over replicates with Monte Carlo standard errors.

    `relative_yield` is the total catch over that from fishing at the true overfishing limit.
    `catch_variation` is the summed absolute change from year to year, over the summed catch before
    each change. `no_advice` is the share of the times that advice was due in which none was given.
    The other measures are shares of years, or of replicates in one year.
    """
    at_limit = replicates[replicates["procedure"] == AT_THE_LIMIT]
    yield_at_limit = at_limit.groupby("replicate")["catch"].sum()
    scores = {}
    for name, rows in replicates.groupby("procedure", sort=False):
        by_year = rows.set_index(["replicate", "year"])
        # These three have a row for each replicate and a column for each year.
        is_safe = by_year["f_over_limit"].unstack() <= 1 + _ROUNDING
        # Biomass is low under half of its equilibrium at the limit F, or under 5% of unfished.
        is_low = by_year["over_low_biomass"].unstack() < 1
        catch = by_year["catch"].unstack()
        before_changes = catch.iloc[:, :-1].sum(axis=1)
        changes = catch.diff(axis=1).abs().sum(axis=1)
        measures = {
            "not_overfishing": is_safe.mean(axis=1),
            "not_overfishing_first_year": is_safe.iloc[:, 0],
            "low_biomass": is_low.mean(axis=1),
            # The worst year is the one in which the most replicates are low.
            "low_biomass_worst_year": is_low[is_low.mean().idxmax()],
            "relative_yield": catch.sum(axis=1) / yield_at_limit,
            "catch_variation": changes / before_changes.where(before_changes > 0),
            "no_advice": 1 - rows.groupby("replicate")["advised"].mean(),
        }
        table = pd.DataFrame(measures, dtype=float)
        scores[name] = pd.DataFrame({"value": table.mean(), "se": table.sem()})
    return pd.concat(scores, names=["procedure", "measure"]).reset_index()


def tables_of(replicates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the closed loop's three result tables, by name.

    "performance" has the scores, and "trajectories" the quantiles by year. "operating_models" says
    what those models were drawn from (`basis`), and how many impossible draws were rejected
    (`passed_over`). If `replicates` has a `reason` column, the stock could not be evaluated, and
    "operating_models" then holds the first reason, while the other two tables are empty.
    """
    if "reason" in replicates:
        return {
            "performance": pd.DataFrame(columns=["procedure", "measure", "value", "se"]),
            "trajectories": pd.DataFrame(columns=[*_TRACED_BY, *_QUANTILES]),
            "operating_models": replicates[["reason"]].dropna()[:1].reindex(columns=_MODEL_COLUMNS),
        }
    long = replicates.melt(
        ["procedure", "year"], ["f_over_limit", "depletion", "catch"], "quantity"
    )
    groups = long.groupby(_TRACED_BY, sort=False)["value"]
    quantiles = {name: groups.quantile(share) for name, share in _QUANTILES.items()}
    models = replicates.drop_duplicates("replicate")
    about_models = models["basis"].iloc[0], len(models), models["passed_over"].sum(), ""
    return {
        "performance": performance(replicates),
        "trajectories": pd.DataFrame(quantiles).reset_index(),
        "operating_models": pd.DataFrame([about_models], columns=_MODEL_COLUMNS),
    }
