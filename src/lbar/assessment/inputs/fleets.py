"""A stock's lengths and catch, sorted into the integrated model's fleets and surveys."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.inputs.series.entries import gear_key
from lbar.assessment.select_lc import Sample
from lbar.config.models import Integrated
from lbar.errors import CannotFitError
from lbar.lengths import classes, samples
from lbar.messages.notes import Notes
from lbar.models import Fleet
from lbar.models.integrated.constants import MOST_CLASSES
from lbar.models.integrated.observations import pooled_classes
from lbar.rounding import as_stored

# A gear with fewer sampled years cannot show its own selectivity.
FEWEST_FLEET_YEARS = 2
# Trips show how alike the fish are, so their effective sample size may be trusted this far.
WITH_TRIPS = 100.0


class _GearData(NamedTuple):
    """`gears` are those whose catch it takes. A survey has none."""

    name: str
    lengths: pd.DataFrame
    catch: pd.Series
    gears: list[str]


def is_called_a_survey(name: str) -> bool:
    return "survey" in name.casefold()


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
        pooled_classes(table.columns.to_numpy(dtype=float), table.to_numpy(), MOST_CLASSES)
    except CannotFitError:
        return False
    return True


def _gear_keys(lengths: pd.DataFrame) -> pd.Series:
    return lengths["gear"].map(gear_key).astype(str)


def _by_fleet(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> list[_GearData]:
    """Each gear with both catch and lengths, the largest first.

    The single model gives its index the first fleet's selectivity, so there that gear leads.
    """
    found, gears = sample.observed.catch_and_indices, _gear_keys(lengths)
    if len((catch := found.catch_by_gear).columns) < (1 if asked.ensemble else 2):
        return []
    own = {gear: lengths[gears == gear_key(gear)] for gear in catch if gear and catch[gear].any()}
    named = [gear for gear in own if _shows_selectivity(own[gear], sample.lc.bin_width)]
    leader = None if asked.ensemble else gear_key(found.stated("index", "gear"))
    named.sort(key=lambda gear: (gear_key(gear) != leader, -catch[gear].sum()))
    parts = [
        _GearData(gear, own[gear], _unknown_ends(catch[gear], own[gear]["year"]), [gear])
        for gear in named
    ]
    if parts and (others := [gear for gear in catch if gear not in named and catch[gear].any()]):
        whole = parts[0].catch + catch[others].sum(axis=1, skipna=False)
        parts[0] = parts[0]._replace(catch=whole, gears=[named[0], *others])
        notes.note("catch_without_lengths", others=others, fleet=named[0])
    return parts


def _surveys(sample: Sample, lengths: pd.DataFrame) -> list[_GearData]:
    """The gears that are called surveys, and those that a catch by gear does not list."""
    catch, gears = sample.observed.catch_and_indices.catch, _gear_keys(lengths)
    caught = {*catch["gear"][catch["value"] > 0].map(gear_key)}
    is_by_gear = bool(caught & {*gears} - {""})
    found = [
        _GearData(str(own["gear"].iloc[0]), own, pd.Series(), [])
        for key, own in lengths.groupby(gears)
        if key and key not in caught and (is_by_gear or is_called_a_survey(str(key)))
    ]
    return found if len(found) < gears.nunique() else []


def _parts(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> tuple[list[_GearData], list[_GearData]]:
    """The fleets, and the surveys."""
    observed, fleets, surveys = sample.observed, [], []
    total = observed.series.get("catch", pd.Series()) if asked.catch != "none" else pd.Series()
    every = observed.catch_and_indices.catch["gear"].unique().tolist()
    if "gear" not in lengths:
        return [_GearData("", lengths, total, every)], []
    if asked.ensemble:
        surveys = _surveys(sample, lengths)
    fished = lengths[~_gear_keys(lengths).isin([gear_key(one.name) for one in surveys])]
    if asked.fleets and len(total):
        fleets = _by_fleet(sample, fished, asked, notes)
        if not fleets and _gear_keys(fished).nunique() > 1:
            notes.note("gears_pooled")
    # A lone gear keeps its name, by which an index may be known to be its own.
    is_lone = asked.ensemble and _gear_keys(fished).nunique() == 1
    fleets = fleets or [_GearData(str(fished["gear"].iloc[0]) * is_lone, fished, total, every)]
    surveys = [one for one in surveys if _shows_selectivity(one.lengths, sample.lc.bin_width)]
    if surveys:
        notes.note("survey_lengths", gears=[one.name for one in surveys])
    used = pd.concat(_gear_keys(one.lengths) for one in (*fleets, *surveys)).unique()
    if len(left_out := lengths["gear"][~_gear_keys(lengths).isin(used)].astype(str).unique()):
        notes.note("lengths_without_catch", gears=(one or "unnamed" for one in left_out))
    return fleets, surveys


def _about_catch(part: _GearData, table: pd.DataFrame, asked: Integrated) -> dict[str, Any]:
    """Its CVs where any are stated, with the gears' errors independent, and its discards."""
    rows = table[table["gear"].isin(part.gears)].astype(dict.fromkeys(("value", "cv"), float))
    variance = (rows["cv"].fillna(asked.catch_cv) * rows["value"]) ** 2
    years = rows.assign(variance=variance).groupby("year")
    cv = np.sqrt(years["variance"].sum()) / years["value"].sum()
    found = {"catch_cv": cv[years["cv"].count() > 0]}
    is_measured = {"discarded", "whole catch"} & {*part.lengths.get("partition_name", ())}
    if asked.discards == "small" and not is_measured:
        discards = years["discards"].sum().astype(float)
        found["discards"] = discards[discards > 0].clip(upper=part.catch)
    return {name: one.to_dict() for name, one in found.items() if asked.ensemble and len(one)}


def fleets_of(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> tuple[Floats, list[Fleet], list[Fleet]]:
    """The classes' lower edges, the fleets and the surveys."""
    fleets, surveys = _parts(sample, lengths, asked, notes)
    # One histogram, with each gear's years set apart, gives them all the same classes.
    apart, parts = 10.0 ** np.ceil(np.log10(lengths["year"].max() + 1)), [*fleets, *surveys]
    rows = pd.concat(
        one.lengths.assign(year=one.lengths["year"] // 1 + n * apart) for n, one in enumerate(parts)
    )
    table, found = classes.histogram(rows, sample.lc.bin_width), []
    for number, part in enumerate(parts):
        counts, own = table[table.index // apart == number], part.lengths
        years = counts.index.to_numpy() % apart
        sizes = samples.effective_sizes(own).reindex(years)
        sizes = sizes * np.nan if sample.sample_size == "equal" else sizes
        found.append(
            Fleet(
                name=part.name,
                years=years,
                compositions=counts.to_numpy(),
                sample_sizes=sizes.to_numpy(),
                largest_sample=WITH_TRIPS if (own["trip"] >= 0).all() else Fleet.largest_sample,
                catch=part.catch.to_dict(),
                **_about_catch(part, sample.observed.catch_and_indices.catch, asked),
            )
        )
    if any(one.discards for one in found):
        notes.note("discards_small")
    edges = table.columns.to_numpy(dtype=float).clip(min=0)
    return edges, found[: len(fleets)], found[len(fleets) :]


def rounded_as_stored(fleet: Fleet) -> Fleet:
    """The optimiser can magnify an eleventh digit, and a reviewer may have only the tables."""
    by_year: dict[str, Any] = {
        name: dict(zip(own, as_stored([*own.values()]).tolist(), strict=True))
        for name in ("catch", "catch_cv", "discards")
        if (own := getattr(fleet, name))
    }
    return replace(
        fleet,
        compositions=as_stored(fleet.compositions),
        sample_sizes=as_stored(fleet.sample_sizes),
        **by_year,
    )
