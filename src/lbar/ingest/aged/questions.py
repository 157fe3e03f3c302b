"""What must be settled about a table's unused columns before one stock's fish are fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.selection import Filters
from lbar.ingest import audit, dataset, roles, splits
from lbar.ingest.dataset import Dataset
from lbar.messages import Message, say

# Groups whose lengths at age differ by this ratio are too unlike for one curve.
SPECIES_RATIO = 1.2
_OF_OTHER_FISH = {"species", "length_unit", "length_type"}


def _other_species(scaled: pd.DataFrame, source: Dataset, wanted: Filters) -> list[Message]:
    """Ask about a column that parts the lengths at age by less than would show without ages."""
    chosen = {*map(roles.squash, wanted.where)}
    for name, possible in source.could_be.items():
        rows = scaled[scaled[dataset.SPARE + name].notna()]
        if "species" not in possible or roles.squash(name) in chosen or rows.empty:
            continue
        values, lengths, counts = rows[[dataset.SPARE + name, "length", "count"]].to_numpy().T
        ratio = splits.separation(values, np.log(lengths), counts)
        if ratio > SPECIES_RATIO:
            fix, other_fix = roles.mapping("species", name), roles.mapping("species", None)
            answers = say("map_or_dismiss", fix=fix, other_fix=other_fix)
            return [say("split_like_species", name=name, ratio=ratio, answers=answers)]
    return []


def open_questions(rows: pd.DataFrame, source: Dataset, wanted: Filters) -> list[Message]:
    """Ask what any table of lengths is asked about its unused columns, but within each age."""

    def asked_about(table: pd.DataFrame, possible: set[str]) -> list[Message]:
        could_be = {name: [*possible & {*could}] for name, could in source.could_be.items()}
        seems = {name: role for name, role in source.seems.items() if role in possible}
        return audit.questions(table, replace(source, could_be=could_be, seems=seems), wanted.where)

    rows = rows[rows["fault"] == ""].assign(year=rows["written_age"].fillna(-1))
    rows = rows if "width" in rows else rows.assign(width=0.0)
    by_age = rows["length"].groupby(rows["age"].fillna(-1) // 1)
    usual = by_age.transform("quantile", interpolation="lower")
    # A shift keeps the steps between lengths, which show a tally. A ratio shows another species.
    shifted = rows.assign(length=(rows["length"] - usual + usual.max()).round(9))
    scaled = rows.assign(length=rows["length"] / usual)
    return (
        asked_about(rows, set())
        or asked_about(shifted, {"count"})
        or asked_about(scaled, _OF_OTHER_FISH)
        or _other_species(scaled[scaled["age"].notna()], source, wanted)
    )
