"""A stock's data as the integrated model takes them: fleets, catch, indices and priors."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology.stock import Life, resolve_life
from lbar.config.models import Integrated
from lbar.config.stock import StockSettings
from lbar.core.arrays import as_stored
from lbar.core.messages import Notes
from lbar.core.wording import join_words
from lbar.data.gear_names import JOINER, fleet_names_by_gear, role_of
from lbar.data.observations import Observations
from lbar.data.sample import Sample
from lbar.data.series import CatchAndIndices
from lbar.data.series_entries import gear_key
from lbar.errors import InputError
from lbar.models import Assumptions, Fishery, Fleet, Growth, Index
from lbar.models.integrated.data import DEFAULT_CVS, CatchKind
from lbar.models.integrated.fleets import fleets_of, rounded_as_stored

_GROWTH = [field.name for field in fields(Growth)]
# The CV of a cv_length that is only the default.
UNKNOWN_SPREAD_CV = 0.25


def _growth(life: Life, sex: str) -> Growth:
    """A sex takes the stock's own value wherever it has none."""
    given = life.values | life.sexes.get(sex, {})
    growth = Growth(**{name: one.value for name, one in given.items() if name in _GROWTH})
    if not 0.4 < growth.linf / life.history.linf < 2.5:
        raise InputError.of("sex_linf_unlike", sex=sex, linf=growth.linf, stocks=life.history.linf)
    return growth


def _cvs(life: Life) -> dict[str, float]:
    """The females' CV, or else the stock's, or else the default."""
    cvs = {name: getattr(life.cv, name) for name in DEFAULT_CVS if name != "cv_length"}
    given = life.values, life.sexes.get("female", {})
    if not any("cv_length" in values for values in given):
        cvs["cv_length"] = UNKNOWN_SPREAD_CV
    stated = ((name, one.cv) for values in given for name, one in values.items())
    return cvs | {name: cv for name, cv in stated if name in DEFAULT_CVS and cv is not None}


def kind_of(series: str, asked: str | None, observed: Observations) -> Any:
    """What the "catch" or the "index" counts: as the config says, or else as its file does."""
    stated = observed.catch_and_indices.stated(series, "kind")
    if asked in ("weight", "numbers") and stated and asked != stated:
        raise InputError.of("kind_differs", series=series, asked=asked, stated=stated)
    return asked or stated


def _index_gear(
    gear: str, caught: Collection[str], sampled: list[Fleet], asked: Integrated
) -> str | None:
    """Name the fleet or survey whose selectivity an index has, if that is known."""
    names = fleet_names_by_gear(fleet.name for fleet in sampled)
    if gear_key(gear) in names:
        return names[gear_key(gear)]
    # A gear that is split into like parts may keep its old name on its index.
    parts = {name for key, name in names.items() if key.startswith(f"{gear_key(gear)} ")}
    if len(parts) == 1 and JOINER in min(parts) and not role_of(gear, asked):
        return min(parts)
    # The first fleet takes the catch of any gear that has no lengths.
    has_catch = gear and gear_key(gear) in map(gear_key, caught)
    role = role_of(gear, asked) or ("fishery" if has_catch else asked.index_origin)
    return {"survey": gear or "survey", "fishery": sampled[0].name}.get(role)


def _index(rows: pd.DataFrame, notes: Notes, **about: Any) -> Index | None:
    """`rows` has a value and a CV by year."""
    if len(zero := rows.index[rows["value"] == 0]):
        notes.warn("index_zero", zero=zero, what=f"index {about['name']}".strip())
    if (rows := rows[rows["value"] > 0]).empty:
        return None
    cv = rows["cv"].where(rows["cv"] > 0)
    known = None if cv.isna().all() else as_stored(cv.fillna(np.median(as_stored(cv.dropna()))))
    return Index(rows.index.to_numpy(dtype=float), as_stored(rows["value"]), known, **about)


def _indices(
    observed: Observations, settings: StockSettings, sampled: list[Fleet], notes: Notes
) -> list[Index]:
    """What the config says that the index counts overrules only the first one's file."""
    asked, found, mlcr = (
        settings.models.integrated,
        observed.catch_and_indices,
        settings.models.mlcr,
    )
    if not asked or asked.index == "none":
        return []
    given, tables = asked.index or (mlcr.index if mlcr else None), {}
    if "index" in observed.series:
        rows = observed.series.reindex(columns=["index", "index_cv"]).set_axis(
            ["value", "cv"], axis=1
        )
        kind = kind_of("index", given, observed)
        tables[found.index_name or ""] = rows, kind, found.stated("index", "gear")
    for name in found.more_indices:
        rows = found.indices[found.indices["name"] == name].set_index("year")
        tables[name] = rows, rows["kind"].iloc[0] or given, rows["gear"].iloc[0]
    if not all(kind for _, kind, _ in tables.values()):
        notes.note("index_kind_assumed")
    indices, caught = [], found.for_sharing()[0]["gear"].unique()
    for name, (rows, kind, gear) in tables.items():
        own = _index_gear(gear, caught, sampled, asked)
        if index := _index(rows, notes, name=name, kind=kind or "weight", gear=own):
            indices.append(index)
    return indices


def _with_shapes(sampled: list[Fleet], asked: Integrated) -> list[Fleet]:
    names = fleet_names_by_gear(fleet.name for fleet in sampled)
    if unknown := [name for name in asked.gear_selectivity if gear_key(name) not in names]:
        raise InputError.of(
            "gear_not_fitted", name=unknown[0], fitted=[*dict.fromkeys(names.values())] or ["none"]
        )
    shapes = {names[gear_key(name)]: shape for name, shape in asked.gear_selectivity.items()}
    return [replace(fleet, selectivity=shapes.get(fleet.name)) for fleet in sampled]


def _catch_kind(observed: Observations, asked: Integrated, notes: Notes) -> CatchKind:
    if not (kind := kind_of("catch", asked.catch, observed)):
        notes.note("catch_kind_assumed")
    return kind or "weight"


def _assumptions(asked: Integrated, tables: CatchAndIndices) -> Assumptions:
    """A year that lacks a gear's row is weighed as that doubt, not as a change of unit."""
    stated = asked.model_dump(include={field.name for field in fields(Assumptions)})
    stated["real_jumps"] += tables.short_years
    return Assumptions(**stated)


def build_fishery(key: str, sample: Sample, settings: StockSettings, notes: Notes) -> Fishery:
    asked, observed = settings.models.integrated, sample.observed
    assert asked is not None
    if (lengths := observed.all_lengths) is None:
        raise InputError.of("integrated_needs_lengths")
    life = resolve_life(settings, observed, notes)
    if life.history.l_mat is None:
        raise InputError.of("integrated_needs_maturity")
    if life.sexes and (settings.filters.sex or any(use.filters.sex for use in settings.sources)):
        raise InputError.of("sexes_filtered")
    held = [*observed.series, *["index"] * bool(observed.catch_and_indices.more_indices)]
    for role, kind in (("index", asked.index), ("catch", asked.catch)):
        if kind in ("weight", "numbers") and role not in held:
            notes.warn("series_missing", role=role)
    if asked.catch != "none" and "catch" in observed.doubts:
        raise InputError(observed.doubts["catch"])
    edges, fleets, surveys = observed.fleets or fleets_of(sample, lengths, asked, notes)
    sampled = _with_shapes([*map(rounded_as_stored, [*fleets, *surveys])], asked)
    indices = _indices(observed, settings, sampled, notes)
    if unknown := [one.name for one in indices if one.gear is None]:
        what = join_words(f"the index {name}".strip() for name in unknown)
        notes.note("index_origin_unknown", what=what)
    for year, limit in asked.size_limits.items():
        if not 0.05 * life.history.linf < limit < 1.3 * life.history.linf:
            raise InputError.of(
                "size_limit_impossible", year=year, limit=limit, linf=life.history.linf
            )
    return Fishery(
        name=key,
        edges=as_stored(edges),
        fleets=sampled[: len(fleets)],
        surveys=sampled[len(fleets) :],
        index=next(iter(indices), None),
        indices=indices[1:],
        catch_kind=_catch_kind(observed, asked, notes) if fleets[0].catch else "weight",
        growth_correlation=life.cv.growth_correlation,
        lorenzen=settings.status.lorenzen,
        assumptions=_assumptions(asked, observed.catch_and_indices),
        growth=_growth(life, "female"),
        males=_growth(life, "male") if life.sexes else None,
        cvs=_cvs(life),
        l_mat=life.history.l_mat,
        l_mat95=life.history.l_mat95,
        b=life.history.b,
    )
