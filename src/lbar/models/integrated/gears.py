"""The gears that the model gives a selectivity: fleets, their discards, and surveys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from lbar.models.integrated.data import Fishery, Fleet, Shape, numbered


class ModelGear(NamedTuple):
    """`lengths` are its own, or for a gear with none, those on which its prior is centred.

    An "unchanged" gear is the first fleet as it was at the start, for indices of unknown origin.
    """

    name: str
    kind: Literal["fleet", "discards", "survey", "unsampled", "unchanged"]
    lengths: Fleet
    shape: Shape
    catch: Mapping[int, float] = {}
    catch_cv: Mapping[int, float] = {}

    @property
    def is_sampled(self) -> bool:
        return self.kind in ("fleet", "survey")

    @property
    def is_fishing(self) -> bool:
        return self.kind in ("fleet", "discards")


def gears_of(fishery: Fishery) -> list[ModelGear]:
    """Those that fish come first, and any that is unchanged last."""
    fleets, discards, surveys = [], [], []
    names, asked = numbered([one.name for one in fishery.sampled]), fishery.assumptions
    for name, one in zip(names, fishery.sampled, strict=True):
        shape = fishery.shape_of(one)
        if one not in fishery.fleets:
            surveys.append(ModelGear(name, "survey", one, one.selectivity or "either"))
        elif 0 < sum(one.discards.values()) < sum(one.catch.values()):
            thrown = {year: one.discards.get(year, 0.0) for year in one.catch}
            landed = {year: catch - thrown[year] for year, catch in one.catch.items()}
            fleets.append(ModelGear(name, "fleet", one, shape, landed, one.catch_cv))
            label = f"{name} discards".strip()
            discards.append(ModelGear(label, "discards", one, "dome", thrown, one.catch_cv))
        else:
            fleets.append(ModelGear(name, "fleet", one, shape, one.catch, one.catch_cv))
    # A single model gives its one index the first fleet's selectivity.
    indexed = dict.fromkeys(one.gear for one in fishery.all_indices if asked.ensemble)
    like_first = fishery.fleets[0], fleets[0].shape
    surveys += [
        ModelGear(one, "unsampled", *like_first) for one in indexed if one and one not in names
    ]
    unchanged = [ModelGear("unchanged", "unchanged", *like_first)] * (None in indexed)
    return [*fleets, *discards, *surveys, *unchanged]
