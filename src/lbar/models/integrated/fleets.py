"""A stock's lengths and catch, sorted into the integrated model's fleets and surveys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.config.models import Integrated
from lbar.core.arrays import Floats, as_stored
from lbar.core.messages import Notes
from lbar.data.bookkeeping import (
    TRIFLING_SHARE,
    have_like_lengths,
    is_trifling,
    scaled_to_sample_sizes,
)
from lbar.data.gear_names import JOINER, check_gear_names, role_of
from lbar.data.sample import Sample
from lbar.data.series_entries import gear_key
from lbar.errors import CannotFitError
from lbar.lengths import classes, samples
from lbar.models import Fleet
from lbar.models.integrated.constants import MOST_CLASSES
from lbar.models.integrated.observations import pooled_classes

# A gear with fewer sampled years cannot show its own selectivity.
FEWEST_FLEET_YEARS = 2
# Trips show how alike the fish are, so their effective sample size may be trusted this far.
WITH_TRIPS = 100.0


class _GearData(NamedTuple):
    """`gears` are those that it stands for. A survey's catch is empty."""

    name: str
    lengths: pd.DataFrame
    catch: pd.Series
    gears: list[str]


def _unknown_ends(catch: pd.Series, sampled: pd.Series) -> pd.Series:
    """A gear that was sampled before its first catch, or after its last, was fishing then."""
    first, last = catch.index[catch > 0][[0, -1]]
    is_early = (catch.index < first) & (sampled.min() < first)
    return catch.mask(is_early | ((catch.index > last) & (sampled.max() >= last + 1)))


def _other_names(fleet: _GearData, catch: pd.DataFrame, unsampled: Sequence[str]) -> list[str]:
    """Return the gears without lengths whose catch takes over from a fleet's, or hands over to it.

    That the fleet is sampled beyond its own catch shows that only its name has changed.
    """
    fished, sampled = catch.index[catch[fleet.gears].sum(axis=1) > 0], fleet.lengths["year"]
    names = []
    for gear in unsampled:
        years = catch.index[catch[gear] > 0]
        follows = years[0] == fished[-1] + 1 <= sampled.max()
        precedes = sampled.min() < years[-1] + 1 == fished[0]
        if follows or precedes:
            names.append(gear)
    return names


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


def _histograms(lengths: Sequence[pd.DataFrame], bin_width: float) -> list[pd.DataFrame]:
    """Tally each gear's lengths by year, all in the same classes."""
    # One histogram is made, with each gear's years set apart.
    apart = 10.0 ** np.ceil(np.log10(max(rows["year"].max() for rows in lengths) + 1))
    shifted = (rows.assign(year=rows["year"] // 1 + n * apart) for n, rows in enumerate(lengths))
    table = classes.histogram(pd.concat(shifted), bin_width)
    parts = (table[table.index // apart == number] for number in range(len(lengths)))
    return [part.set_axis(part.index % apart) for part in parts]


def _like_gears_joined(
    lengths: Mapping[str, pd.DataFrame], bin_width: float, asked: Integrated, notes: Notes
) -> list[_GearData]:
    """Join gears whose lengths are alike, which would otherwise count as separate evidence."""
    if len(lengths) < 2:
        return [_GearData(gear, rows, pd.Series(), [gear]) for gear, rows in lengths.items()]
    tallies = zip(lengths.items(), _histograms([*lengths.values()], bin_width), strict=True)
    counts = {
        gear: scaled_to_sample_sizes(tally, samples.effective_sizes(rows))
        for (gear, rows), tally in tallies
    }
    shapes = {gear_key(gear): shape for gear, shape in asked.gear_selectivity.items()}
    groups: dict[str, list[str]] = {}
    for gear in sorted(lengths, key=lambda gear: -counts[gear].to_numpy().sum()):
        like = (
            leader
            for leader in groups
            if shapes.get(gear_key(leader)) == shapes.get(gear_key(gear))
            and have_like_lengths(counts[leader], counts[gear])
        )
        groups.setdefault(next(like, gear), []).append(gear)
    joined = []
    for gears in sorted(map(sorted, groups.values())):
        if len(gears) > 1:
            notes.note("gears_joined", gears=gears)
        rows = pd.concat(lengths[gear] for gear in gears)
        joined.append(_GearData(JOINER.join(gears), rows, pd.Series(), gears))
    return joined


def _by_fleet(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> list[_GearData]:
    """Return each gear with both catch and lengths, the largest first."""
    series, keys = sample.observed.catch_and_indices, _gear_keys(lengths)
    catch, bin_width = series.catch_by_gear, sample.lc.bin_width
    if not len(catch.columns):
        return []
    caught = [gear for gear in catch if catch[gear].any()]
    sampled = {gear: lengths[keys == gear_key(gear)] for gear in caught if gear}
    sampled = {gear: rows for gear, rows in sampled.items() if len(rows)}
    unsampled = [gear for gear in caught if gear not in sampled]
    indexed = {*series.indices["gear"][series.is_index_used].map(gear_key)}
    fleets, trifling = list[_GearData](), list[_GearData]()
    for fleet in _like_gears_joined(sampled, bin_width, asked, notes):
        if not _shows_selectivity(fleet.lengths, bin_width):
            continue
        if renamed := _other_names(fleet, catch, unsampled):
            notes.note("catch_without_lengths", others=renamed, fleet=fleet.name)
            fleet = fleet._replace(gears=[*fleet.gears, *renamed])
            unsampled = [gear for gear in unsampled if gear not in renamed]
        fleet_catch = catch[fleet.gears].sum(axis=1, skipna=False)
        fleet = fleet._replace(catch=_unknown_ends(fleet_catch, fleet.lengths["year"]))
        # An index needs its gear's selectivity, however little that gear catches.
        has_index = indexed & {*map(gear_key, fleet.gears)}
        is_trifle = not has_index and is_trifling(fleet_catch, catch, lengths["year"])
        (trifling if is_trifle else fleets).append(fleet)
    if fleets and trifling:
        notes.note("gears_trifling", gears=[fleet.name for fleet in trifling], share=TRIFLING_SHARE)
    fleets = fleets or trifling
    fleets.sort(key=lambda fleet: -fleet.catch.sum())
    others = [gear for gear in caught if not any(gear in fleet.gears for fleet in fleets)]
    if fleets and others:
        first = fleets[0]
        whole = first.catch + catch[others].sum(axis=1, skipna=False)
        fleets[0] = first._replace(catch=whole, gears=[*first.gears, *others])
        notes.note("catch_without_lengths", others=others, fleet=first.name)
    return fleets


def _surveys(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> list[_GearData]:
    """Return the gears that are said to be surveys, and those that a catch by gear omits."""
    catch, keys = sample.observed.catch_and_indices.catch, _gear_keys(lengths)
    caught = {*catch["gear"][catch["value"] > 0].map(gear_key)}
    default_role = "survey" if caught & {*keys} - {""} else "fishery"
    uncaught = (rows for key, rows in lengths.groupby(keys) if key and key not in caught)
    by_name = {str(rows["gear"].iloc[0]): rows for rows in uncaught}
    surveyed = {
        gear: rows
        for gear, rows in by_name.items()
        if (role_of(gear, asked) or default_role) == "survey"
    }
    if len(surveyed) == keys.nunique():
        return []
    return _like_gears_joined(surveyed, sample.lc.bin_width, asked, notes)


def _parts(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> tuple[list[_GearData], list[_GearData]]:
    """The fleets, and the surveys."""
    observed, fleets, surveys = sample.observed, [], []
    total = observed.series.get("catch", pd.Series()) if asked.catch != "none" else pd.Series()
    every = observed.catch_and_indices.catch["gear"].unique().tolist()
    indexed = observed.catch_and_indices.indices["gear"].unique().tolist()
    sampled = lengths["gear"].astype(str).unique().tolist() if "gear" in lengths else []
    caught = observed.catch_and_indices.catch.groupby("gear")["value"].sum().to_dict()
    check_gear_names(caught if asked.fleets and len(total) else {}, sampled, indexed, asked)
    if "gear" not in lengths:
        return [_GearData("", lengths, total, every)], []
    surveys = _surveys(sample, lengths, asked, notes)
    surveyed = [gear_key(gear) for survey in surveys for gear in survey.gears]
    fished = lengths[~_gear_keys(lengths).isin(surveyed)]
    if asked.fleets and len(total):
        fleets = _by_fleet(sample, fished, asked, notes)
        if not fleets and _gear_keys(fished).nunique() > 1:
            notes.note("gears_pooled")
    # A lone gear keeps its name, by which an index may be known to be its own.
    is_lone = _gear_keys(fished).nunique() == 1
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
    return {name: one.to_dict() for name, one in found.items() if len(one)}


def _first_years_of_pools(lengths: pd.DataFrame) -> dict[int, int]:
    if "pooled_from" not in lengths:
        return {}
    return lengths.groupby("year")["pooled_from"].min().dropna().to_dict()


def fleets_of(
    sample: Sample, lengths: pd.DataFrame, asked: Integrated, notes: Notes
) -> tuple[Floats, list[Fleet], list[Fleet]]:
    """The classes' lower edges, the fleets and the surveys."""
    fleets, surveys = _parts(sample, lengths, asked, notes)
    parts, found = [*fleets, *surveys], []
    tables = _histograms([part.lengths for part in parts], sample.lc.bin_width)
    for part, counts in zip(parts, tables, strict=True):
        own, years = part.lengths, counts.index.to_numpy()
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
                pooled_from=_first_years_of_pools(own),
                **_about_catch(part, sample.observed.catch_and_indices.catch, asked),
            )
        )
    if any(one.discards for one in found):
        notes.note("discards_small")
    edges = tables[0].columns.to_numpy(dtype=float).clip(min=0)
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
