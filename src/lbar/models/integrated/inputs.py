"""Make a stock's tables and settings into the `Fishery` that the integrated model takes.

Numbers are rounded to the digits that the result tables store. A reviewer may have to refit the
stock from those tables alone, and the search can magnify a difference in the eleventh digit.

A fleet is a gear with catch and lengths, and a survey is one with lengths only. A gear's key is its
name with case and spacing ignored.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_type_hints

import numpy as np

from lbar.biology.stock import Life, resolve_life
from lbar.config.models import Integrated
from lbar.config.stock import StockSettings
from lbar.core.arrays import as_stored
from lbar.core.messages import Notes
from lbar.core.wording import join_words
from lbar.data.gears import JOINER, fleet_names_by_gear, role_of
from lbar.data.observations import Observations
from lbar.data.sample import Sample
from lbar.data.series_entries import gear_key
from lbar.errors import InputError
from lbar.models import Assumptions, Fishery, Fleet, Growth, Index
from lbar.models.integrated.data import DEFAULT_CVS
from lbar.models.integrated.fleets import fleets_of

# The prior CV of `cv_length` (the CV of length at age) when the analyst gave no value for it. The
# default value is less certain than a given one.
UNKNOWN_SPREAD_CV = 0.25


def _growth(life: Life, sex: str) -> Growth:
    """Return a sex's growth and M, with the stock's own value wherever the sex has none."""
    values = life.values | life.sexes.get(sex, {})
    growth = Growth(**{name: values[name].value for name in values.keys() & get_type_hints(Growth)})
    # A wrong unit is at least 2.54 times off, as an inch is from a centimetre.
    if not 0.4 < growth.linf / life.history.linf < 2.5:
        raise InputError.of("sex_linf_unlike", sex=sex, linf=growth.linf, stocks=life.history.linf)
    return growth


def _cvs(life: Life) -> dict[str, float]:
    """Return the prior CV of each life-history value: the females', the stock's, or the default."""
    cvs = {name: getattr(life.cv, name) for name in DEFAULT_CVS if name != "cv_length"}
    stated = [*life.values.items(), *life.sexes.get("female", {}).items()]
    if "cv_length" not in dict(stated):
        cvs["cv_length"] = UNKNOWN_SPREAD_CV
    return cvs | {
        name: value.cv for name, value in stated if name in DEFAULT_CVS and value.cv is not None
    }


def kind_of(series: str, configured: str | None, observed: Observations) -> Any:
    """Return whether the "catch" or the "index" is by "weight" or in "numbers", or "" if unknown.

    The config's value is returned if it has one, and otherwise the file's. If one says weight and
    the other numbers, raise an InputError.
    """
    stated = observed.catch_and_indices.stated(series, "kind")
    if configured in ("weight", "numbers") and stated and configured != stated:
        raise InputError.of("kind_differs", series=series, asked=configured, stated=stated)
    return configured or stated


def _index_gear(
    gear: str, caught: set[str], sampled: list[Fleet], options: Integrated
) -> str | None:
    """Return the name of the gear whose selectivity an index has, or None if that is unknown.

    `gear` is the gear that the index's file states, or "". `caught` has the keys of the gears with
    catch, and `sampled` has the fleets and then the surveys.
    """
    names = fleet_names_by_gear(fleet.name for fleet in sampled)
    key = gear_key(gear)
    if key in names:
        return names[key]
    role = role_of(gear, options)
    # An index of "trawl" belongs to a joined fleet such as "trawl north + trawl south", if that is
    # the only match and "trawl" has not been declared a survey or a fishery.
    wholes = {names[part] for part in names if part.startswith(f"{key} ")}
    if len(wholes) == 1 and JOINER in min(wholes) and not role:
        return min(wholes)
    # A gear with catch but no lengths is part of the first fleet, and so is its index.
    default_role = "fishery" if gear and key in caught else options.index_origin
    return {"survey": gear or "survey", "fishery": sampled[0].name}.get(role or default_role)


def _indices(
    observed: Observations,
    settings: StockSettings,
    options: Integrated,
    sampled: list[Fleet],
    notes: Notes,
) -> Iterator[Index]:
    """Yield the indices without their zero values, adding any messages to `notes`.

    The config's choice of weight or numbers applies to the first index, and must agree with its
    file. A further index takes that choice only if its own file states none.
    """
    series = observed.catch_and_indices
    mlcr = settings.models.mlcr
    configured = options.index or (mlcr.index if mlcr else None)
    tables = {}
    if "index" in observed.series:
        rows = observed.series.reindex(columns=["index", "index_cv"]).set_axis(
            ["value", "cv"], axis=1
        )
        kind = kind_of("index", configured, observed)
        tables[series.index_name or ""] = rows, kind, series.stated("index", "gear")
    for name in series.more_indices:
        rows = series.indices[series.indices["name"] == name].set_index("year")
        tables[name] = rows, rows["kind"].iloc[0] or configured, rows["gear"].iloc[0]
    if not all(kind for _, kind, _ in tables.values()):
        notes.note("index_kind_assumed")
    caught = {*map(gear_key, series.for_sharing()[0]["gear"].unique())}
    for name, (rows, kind, gear) in tables.items():
        if zero_years := [*rows.index[rows["value"] == 0]]:
            notes.warn("index_zero", zero=zero_years, what=f"index {name}".strip())
        rows = rows[rows["value"] > 0]
        # A year with no CV takes the median of the others.
        known_cvs = rows["cv"][rows["cv"] > 0]
        cvs = None
        if len(known_cvs):
            cvs = as_stored(rows["cv"].where(rows["cv"] > 0, np.median(as_stored(known_cvs))))
        if len(rows):
            yield Index(
                rows.index,
                as_stored(rows["value"]),
                cvs,
                name=name,
                kind=kind or "weight",
                gear=_index_gear(gear, caught, sampled, options),
            )


def _prepared(sampled: list[Fleet], options: Integrated) -> Iterator[Fleet]:
    """Yield each fleet or survey with its numbers rounded, and any shape from the config."""
    names = fleet_names_by_gear(fleet.name for fleet in sampled)
    shapes = {}
    for gear, shape in options.gear_selectivity.items():
        if gear_key(gear) not in names:
            fitted = [*dict.fromkeys(names.values())] or ["none"]
            raise InputError.of("gear_not_fitted", name=gear, fitted=fitted)
        shapes[names[gear_key(gear)]] = shape
    for fleet in sampled:
        rounded: dict[str, Any] = {}
        for name in ("compositions", "sample_sizes"):
            rounded[name] = as_stored(getattr(fleet, name))
        for name in ("catch", "catch_cv", "discards"):
            rounded[name] = {year: as_stored(value) for year, value in getattr(fleet, name).items()}
        yield replace(fleet, selectivity=shapes.get(fleet.name), **rounded)


def build_fishery(key: str, sample: Sample, settings: StockSettings, notes: Notes) -> Fishery:
    """Return a stock's data for the integrated model, or raise if that model cannot take them.

    `key` is the stock's name. Warnings and assumptions are added to `notes`.
    """
    options = settings.models.integrated
    assert options
    observed = sample.observed
    series = observed.catch_and_indices
    if observed.all_lengths is None:
        raise InputError.of("integrated_needs_lengths")
    life = resolve_life(settings, observed, notes)
    history = life.history
    if history.l_mat is None:
        raise InputError.of("integrated_needs_maturity")
    if life.sexes and (settings.filters.sex or any(use.filters.sex for use in settings.sources)):
        raise InputError.of("sexes_filtered")
    for role in ("catch",) if series.more_indices else ("index", "catch"):
        if getattr(options, role) in ("weight", "numbers") and role not in observed.series:
            notes.warn("series_missing", role=role)
    # `doubts["catch"]` is a message, set when a filter has left only some of the gears' catch.
    if options.catch != "none" and "catch" in observed.doubts:
        raise InputError(observed.doubts["catch"])
    # `observed.fleets` is set only when a run is rebuilt from its result tables.
    edges, fleets, surveys = observed.fleets or fleets_of(
        sample, observed.all_lengths, options, notes
    )
    sampled = [*_prepared([*fleets, *surveys], options)]
    indices = (
        [] if options.index == "none" else [*_indices(observed, settings, options, sampled, notes)]
    )
    if unknown := [f"the index {index.name}".strip() for index in indices if index.gear is None]:
        notes.note("index_origin_unknown", what=join_words(unknown))
    for year, limit in options.size_limits.items():
        # Beyond these shares of Linf, a limit must be in another unit.
        if not 0.05 < limit / history.linf < 1.3:
            raise InputError.of("size_limit_impossible", year=year, limit=limit, linf=history.linf)
    catch_kind: Any = kind_of("catch", options.catch, observed) if fleets[0].catch else "weight"
    if not catch_kind:
        notes.note("catch_kind_assumed")
    assumed = options.model_dump(include={*get_type_hints(Assumptions)})
    return Fishery(
        name=key,
        edges=as_stored(edges),
        fleets=sampled[: len(fleets)],
        surveys=sampled[len(fleets) :],
        index=next(iter(indices), None),
        indices=indices[1:],
        catch_kind=catch_kind or "weight",
        growth_correlation=life.cv.growth_correlation,
        lorenzen=settings.status.lorenzen,
        assumptions=Assumptions(**assumed, short_years=series.short_years),
        growth=_growth(life, "female"),
        males=_growth(life, "male") if life.sexes else None,
        cvs=_cvs(life),
        l_mat=history.l_mat,
        l_mat95=history.l_mat95,
        b=history.b,
    )
