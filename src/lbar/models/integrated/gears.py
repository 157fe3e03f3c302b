"""The gears that the model gives a selectivity: fleets, their discards, and surveys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from lbar.models.data import Index
from lbar.models.integrated.data import Fishery, Fleet, Shape


class Gear(NamedTuple):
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


def numbered(names: list[str]) -> list[str]:
    """Names that are shared get a number."""
    return [
        name if names.count(name) == 1 else f"{name} {names[: at + 1].count(name)}".strip()
        for at, name in enumerate(names)
    ]


def named_indices(fishery: Fishery) -> dict[str, Index]:
    indices = fishery.all_indices
    return dict(
        zip(numbered([one.name or one.gear or "" for one in indices]), indices, strict=True)
    )


def gears_of(fishery: Fishery) -> list[Gear]:
    """Those that fish come first, and any that is unchanged last."""
    fleets, discards, surveys = [], [], []
    names, asked = numbered([one.name for one in fishery.sampled]), fishery.assumptions
    for name, one in zip(names, fishery.sampled, strict=True):
        shape = one.selectivity or asked.selectivity
        if one not in fishery.fleets:
            surveys.append(Gear(name, "survey", one, one.selectivity or "either"))
        elif 0 < sum(one.discards.values()) < sum(one.catch.values()):
            thrown = {year: one.discards.get(year, 0.0) for year in one.catch}
            landed = {year: catch - thrown[year] for year, catch in one.catch.items()}
            fleets.append(Gear(name, "fleet", one, shape, landed, one.catch_cv))
            label = f"{name} discards".strip()
            discards.append(Gear(label, "discards", one, "dome", thrown, one.catch_cv))
        else:
            fleets.append(Gear(name, "fleet", one, shape, one.catch, one.catch_cv))
    # A single model gives its one index the first fleet's selectivity.
    indexed = dict.fromkeys(one.gear for one in fishery.all_indices if asked.ensemble)
    like_first = fishery.fleets[0], fleets[0].shape
    surveys += [Gear(one, "unsampled", *like_first) for one in indexed if one and one not in names]
    unchanged = [Gear("unchanged", "unchanged", *like_first)] * (None in indexed)
    return [*fleets, *discards, *surveys, *unchanged]
