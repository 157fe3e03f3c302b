"""A stock's data as the integrated model takes them: fleets, catch, an index and priors."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.inputs.life_history import Life, resolve_life
from lbar.assessment.inputs.observations import Observations
from lbar.assessment.inputs.series.entries import gear_key
from lbar.assessment.select_lc import Sample
from lbar.config.models import Integrated
from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError, InputError
from lbar.lengths import classes, samples
from lbar.messages.notes import Notes
from lbar.models import Assumptions, Fishery, Fleet, Growth, Index
from lbar.models.integrated.data import DEFAULT_CVS, CatchKind
from lbar.models.integrated.observations import pooled_classes
from lbar.rounding import as_stored

_GROWTH = [field.name for field in fields(Growth)]
# A gear with fewer sampled years cannot show its own selectivity.
FEWEST_FLEET_YEARS = 2
# Trips show how alike the fish are, so their effective sample size may be trusted this far.
WITH_TRIPS = 100.0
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


def kind_of(series: str, asked: str | None, observed: Observations, notes: Notes) -> Any:
    """What the "catch" or the "index" counts: as the config says, or else as its file does."""
    stated = observed.catch_and_indices.stated(series, "kind")
    if asked and stated and asked != stated:
        notes.warn("kind_differs", series=series, asked=asked, stated=stated)
    return asked or stated


def _index(
    observed: Observations, asked: Integrated, settings: StockSettings, notes: Notes
) -> Index | None:
    if asked.index == "none" or "index" not in observed.series:
        return None
    given = asked.index or (settings.models.mlcr.index if settings.models.mlcr else None)
    if not (kind := kind_of("index", given, observed, notes)):
        notes.warn("index_kind_assumed")
    rows = observed.series.dropna(subset="index").reindex(columns=["index", "index_cv"])
    if len(zero := rows.index[rows["index"] == 0]):
        notes.warn("index_zero", zero=zero)
    if (rows := rows[rows["index"] > 0]).empty:
        return None
    cv = rows["index_cv"].where(rows["index_cv"] > 0)
    known = None if cv.isna().all() else as_stored(cv.fillna(np.median(as_stored(cv.dropna()))))
    return Index(rows.index.to_numpy(), as_stored(rows["index"]), known, kind=kind or "weight")


def _unknown_ends(catch: pd.Series, sampled: pd.Series) -> pd.Series:
    """A gear that was sampled before its first catch, or after its last, was fishing then."""
    first, last = catch.index[catch > 0][[0, -1]]
    is_early = (catch.index < first) & (sampled.min() < first)
    return catch.mask(is_early | ((catch.index > last) & (sampled.max() >= last + 1)))


def _shows_selectivity(lengths: pd.DataFrame, bin_width: float) -> bool:
    if lengths["year"].nunique() < FEWEST_FLEET_YEARS:
        return False
    table = classes.histogram(lengths, bin_width)
    try:
        pooled_classes(table.columns.to_numpy(dtype=float), table.to_numpy())
    except CannotFitError:
        return False
    return True


def _by_fleet(
    sample: Sample, lengths: pd.DataFrame, notes: Notes
) -> list[tuple[str, pd.DataFrame, pd.Series]]:
    """Each gear with both catch and lengths. The index's gear, or else the largest, is first."""
    found, gears = sample.observed.catch_and_indices, lengths["gear"].map(gear_key).astype(str)
    if len((catch := found.catch_by_gear).columns) < 2:
        return []
    named = [
        gear
        for gear in catch
        if catch[gear].any()
        and _shows_selectivity(lengths[gears == gear_key(gear)], sample.lc.bin_width)
    ]
    named.sort(
        key=lambda gear: (
            gear_key(gear) != gear_key(found.stated("index", "gear")),
            -catch[gear].sum(),
        )
    )
    if not named:
        return []
    catches = {
        gear: _unknown_ends(catch[gear], lengths["year"][gears == gear_key(gear)]) for gear in named
    }
    if others := [gear for gear in catch if gear not in named and catch[gear].any()]:
        catches[named[0]] += catch[others].sum(axis=1, skipna=False)
        notes.note("catch_without_lengths", others=others, fleet=named[0])
    if len(left_out := lengths["gear"][~gears.isin([*map(gear_key, named)])]):
        notes.note(
            "lengths_without_catch",
            gears=(one or "unnamed" for one in left_out.astype(str).unique()),
        )
    return [(gear, lengths[gears == gear_key(gear)], catches[gear]) for gear in named]


def _fleets(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> tuple[Floats, list[Fleet]]:
    observed, parts = sample.observed, []
    total = observed.series.get("catch", pd.Series()) if asked.catch != "none" else pd.Series()
    if asked.fleets and "gear" in lengths and len(total):
        parts = _by_fleet(sample, lengths, notes)
        if not parts and lengths["gear"].map(gear_key).nunique() > 1:
            notes.note("gears_pooled")
    parts = parts or [("", lengths, total)]
    # One histogram, with each fleet's years set apart, gives them all the same classes.
    apart = 10.0 ** np.ceil(np.log10(lengths["year"].max() + 1))
    rows = pd.concat(
        own.assign(year=own["year"] // 1 + n * apart) for n, (_, own, _) in enumerate(parts)
    )
    table, fleets = classes.histogram(rows, sample.lc.bin_width), []
    for number, (name, own, catch) in enumerate(parts):
        counts = table[table.index // apart == number]
        years = counts.index.to_numpy() % apart
        sizes = samples.effective_sizes(own).reindex(years)
        sizes = sizes * np.nan if sample.sample_size == "equal" else sizes
        fleets.append(
            Fleet(
                name=name,
                years=years,
                compositions=counts.to_numpy(),
                sample_sizes=sizes.to_numpy(),
                largest_sample=WITH_TRIPS if (own["trip"] >= 0).all() else Fleet.largest_sample,
                catch=catch.to_dict(),
            )
        )
    return table.columns.to_numpy(dtype=float).clip(min=0), fleets


def _as_stored(fleet: Fleet) -> Fleet:
    """The optimiser can magnify an eleventh digit, and a reviewer may have only the tables."""
    return replace(
        fleet,
        compositions=as_stored(fleet.compositions),
        sample_sizes=as_stored(fleet.sample_sizes),
        catch=dict(zip(fleet.catch, as_stored([*fleet.catch.values()]).tolist(), strict=True)),
    )


def _catch_kind(observed: Observations, asked: Integrated, notes: Notes) -> CatchKind:
    if not (kind := kind_of("catch", asked.catch, observed, notes)):
        notes.note("catch_kind_assumed")
    if (observed.catch_and_indices.catch["cv"] > 2 * asked.catch_cv).any():
        notes.note("catch_cv_ignored", catch_cv=asked.catch_cv)
    return kind or "weight"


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
    for role, kind in (("index", asked.index), ("catch", asked.catch)):
        if kind in ("weight", "numbers") and role not in observed.series:
            notes.warn("series_missing", role=role)
    if asked.catch != "none" and "catch" in observed.doubts:
        notes.add(observed.doubts["catch"], is_warning=True)
    edges, fleets = observed.fleets or _fleets(sample, lengths, asked, notes)
    for year, limit in asked.size_limits.items():
        if not 0.05 * life.history.linf < limit < 1.3 * life.history.linf:
            raise InputError.of(
                "size_limit_impossible", year=year, limit=limit, linf=life.history.linf
            )
    return Fishery(
        name=key,
        edges=as_stored(edges),
        fleets=[*map(_as_stored, fleets)],
        index=_index(observed, asked, settings, notes),
        catch_kind=_catch_kind(observed, asked, notes) if fleets[0].catch else "weight",
        growth_correlation=settings.status.growth_correlation,
        lorenzen=settings.status.lorenzen,
        assumptions=Assumptions(
            **asked.model_dump(include={one.name for one in fields(Assumptions)})
        ),
        growth=_growth(life, "female"),
        males=_growth(life, "male") if life.sexes else None,
        cvs=_cvs(life),
        l_mat=life.history.l_mat,
        l_mat95=life.history.l_mat95,
        b=life.history.b,
    )
