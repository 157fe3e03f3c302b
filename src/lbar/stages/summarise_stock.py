"""Stage summarise_stock: write a stock's row of the summary, and gather all its notes."""

import math
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology.stock import ISOMETRIC, Life
from lbar.config.project import Config
from lbar.config.stock import StatusSettings, StockSettings
from lbar.core.messages import Note, Notes
from lbar.data.sample import Sample
from lbar.results import Tables
from lbar.results.columns import BREAKDOWN
from lbar.stages.assess_status import finite_or_nan, model_columns
from lbar.status.model import StatusModel, StockStatus
from lbar.status.uncertainty import StatusDraws
from lbar.status.verdict import NOT_FITTED, biomass_verdict


def summarise_stock(
    key: str,
    sample: Sample,
    means: pd.DataFrame,
    sampling: pd.DataFrame | None,
    status: StockStatus,
    models_agree: bool | None,
    advice_notes: Notes,
    settings: StockSettings,
    config: Config,
    tables: Tables,
    notes: Notes,
) -> None:
    caveats = [Note("warning", "analyst", text, "caveat", text) for text in settings.caveats]
    notes[:] = dict.fromkeys([*caveats, *notes, *advice_notes])
    tables.add_rows("notes", notes)
    if sampling is not None:
        fish = sampling["fish_above_lc"].sum(min_count=1)
    else:
        # Sample sizes that are all 1 are only equal weights.
        fish = means["n"].sum() if (means["n"] != 1).any() else math.nan
    tables.add(
        "status",
        **identity_columns(key, config),
        **data_columns(sample, means, status.biology.life),
        **_estimates(status.model, status.draws, settings.status) if status.model else {},
        status=status.verdict,
        reason=status.reason,
        reason_codes=" ".join(dict.fromkeys(status.reason.codes)),
        models_agree=models_agree,
        target_spr=settings.status.target_spr,
        verdict_probability=settings.status.verdict_probability,
        first_year=np.floor(means["year"].min()),
        fish=float(fish),
        warnings=len(notes.warnings),
    )


def add_breakdown(reason: str, key: str, config: Config, tables: Tables) -> None:
    """Write the summary row and a warning for a stock whose run was stopped by a bug in lbar."""
    settings = config.stocks[key]
    tables.add_rows("notes", [Note("warning", BREAKDOWN, reason, BREAKDOWN)])
    tables.add(
        "status",
        **identity_columns(key, config),
        status=NOT_FITTED,
        reason=reason,
        reason_codes=BREAKDOWN,
        unit=settings.unit,
        target_spr=settings.status.target_spr,
        warnings=1,
    )


def identity_columns(key: str, config: Config) -> dict[str, Any]:
    settings = config.stocks[key]
    is_simulated = any(config.sources[use.source].simulated for use in settings.sources)
    return {"stock": key, "name": settings.name or key, "simulated": is_simulated}


def data_columns(sample: Sample, means: pd.DataFrame, life: Life) -> dict[str, Any]:
    """Return the columns that describe a stock's data wherever it is listed."""
    pairs = [pair for values in (life.values, *life.sexes.values()) for pair in values.items()]
    # ISOMETRIC, the default length-weight exponent of 3, is not listed as an assumption.
    assumed = [
        name for name, value in pairs if (value.assumed or value.borrowed) and value != ISOMETRIC
    ]
    borrowed = [name for name, value in pairs if value.borrowed]
    return {
        "unit": sample.observed.unit,
        "lc": sample.lc.value,
        "years_sampled": np.floor(means["year"]).nunique(),
        "assumed_values": ", ".join(dict.fromkeys(assumed)),
        "borrowed_values": ", ".join(dict.fromkeys(borrowed)),
    }


def _estimates(
    model: StatusModel, draws: StatusDraws | None, options: StatusSettings
) -> dict[str, Any]:
    """Return the status's numbers by column. If Z is below M, F and all that needs F are blank."""
    status = model.status
    points = model.points
    error = model.model_error
    f30 = finite_or_nan(points.f30 if points else None)
    row = model_columns(model) | {
        "change_points": len(model.history.change_points),
        "m": status.life.m,
        "f_over_m": status.f[-1] / status.life.m,
        "spr": points.current_spr if points and model.has_f else math.nan,
        "f30": f30,
        "f_over_f30": status.f[-1] / f30,
        "l50": status.selectivity.l50,
        "l95": status.selectivity.l95,
        "unseen_years": error.unseen_years,
        "model_error": error.z_log_sd,
    }
    if not draws:
        return row
    row |= {"draws": len(draws.models), "impossible_draws": draws.impossible}
    with_intervals = ["z", "f30"]
    if model.has_f:
        with_intervals += ["f", "f_over_f30", "f_over_f_target", "spr"]
        row["p_overfishing"] = draws.p_overfishing
    if "depletion" in draws.values:
        with_intervals.append("depletion")
        probability = draws.p_overfished(options.overfished_below)
        row |= {
            "depletion": np.median(draws.values["depletion"]),
            "overfished_below": options.overfished_below,
            "p_overfished": probability,
            "biomass_status": biomass_verdict(probability, options.verdict_probability),
        }
    for name in with_intervals:
        row[f"{name}_lower"], row[f"{name}_upper"] = draws.interval(name)
    return row
