"""Which years must be withheld from everything meant for sharing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.notes import Notes
from lbar.assessment.observations import Observations
from lbar.config.project import Confidentiality
from lbar.ingest.filters import fold
from lbar.wording import list_years


def _too_few(lengths: pd.DataFrame, rule: Confidentiality, notes: Notes) -> pd.Series:
    gear = (
        lengths["gear"].map(fold).astype(str)
        if "gear" in lengths
        else pd.Series("", index=lengths.index)
    )
    known = (
        lengths[["trip", "vessel"]]
        .where(lengths[["trip", "vessel"]] >= 0)
        .assign(fish=lengths["count"])
    )
    cells = known.groupby([lengths["year"], gear]).agg(
        {"trip": "nunique", "vessel": "nunique", "fish": "sum"}
    )
    is_short = pd.Series(False, index=cells.index)
    for name, fewest in (
        ("trip", rule.min_trips),
        ("vessel", rule.min_vessels),
        ("fish", rule.min_fish),
    ):
        if known[name].notna().any():
            is_short |= cells[name] < fewest
        else:
            notes.warn(
                "confidentiality",
                f"The data have no {name} numbers, so that part of the confidentiality rule could"
                " not be applied.",
            )
    return is_short.groupby("year").any()


def withheld_years(observed: Observations, rule: Confidentiality, notes: Notes) -> Floats:
    """A whole year goes when any gear in it falls short, since subtraction could reveal it."""
    if not rule.enabled:
        return np.empty(0)
    if observed.lengths is not None:
        is_short = _too_few(observed.lengths, rule, notes)
    else:
        sampled = observed.series.dropna(subset="mean_length")
        is_short = sampled.get("n", pd.Series(np.inf, index=sampled.index)) < rule.min_fish
        notes.warn(
            "confidentiality",
            "Mean lengths name no trips or vessels, so only the rule on numbers of fish could be"
            " applied.",
        )
    years = np.unique(np.floor(is_short.index[is_short].to_numpy(dtype=float)))
    if len(years):
        notes.note(
            "confidentiality",
            f"The data of {list_years(years)} are confidential. They were fitted, but are withheld"
            " from every table and figure.",
        )
    return years
