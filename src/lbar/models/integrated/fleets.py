"""Sort a stock's lengths and catch into the integrated model's fleets and surveys.

A fleet is a gear with both catch and lengths, and a survey has lengths alone. Gears whose lengths
are alike are joined. The catch of a gear without lengths is added to a fleet that has lengths. Gear
names are compared by their keys, which ignore case and spacing. A gear's role is "fishery" or
"survey". Functions that take `notes` add messages to it about the choices that they make.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lbar.config.models import Integrated
from lbar.core.arrays import Floats
from lbar.core.messages import Notes
from lbar.data.gears import (
    JOINER,
    TRIFLING_SHARE,
    check_gear_names,
    have_like_lengths,
    is_trifling,
    role_of,
    scaled_to_sample_sizes,
)
from lbar.data.sample import Sample
from lbar.data.series_entries import gear_key
from lbar.errors import CannotFitError
from lbar.lengths.classes import histogram
from lbar.lengths.samples import effective_sizes
from lbar.models import Fleet
from lbar.models.integrated.observations import regrouped_classes

# A gear with fewer sampled years cannot show its own selectivity.
FEWEST_FLEET_YEARS = 2
# The cap on a year's effective sample size when every fish has a trip. It is above the usual cap,
# because the sample size has then been corrected for the likeness of fish within a trip.
LARGEST_SAMPLE_WITH_TRIPS = 100.0


@dataclass(eq=False)
class _Group:
    """Some gears that are fitted as one fleet or survey. A survey's catch is empty."""

    name: str
    lengths: pd.DataFrame
    gears: list[str]
    catch: pd.Series = field(default_factory=pd.Series)


def _gear_keys(lengths: pd.DataFrame) -> pd.Series:
    return lengths["gear"].map(gear_key).astype(str)


def _histograms(tables: Iterable[pd.DataFrame], bin_width: float) -> list[pd.DataFrame]:
    """Tally each table of lengths by year, all in the same classes."""
    # One histogram is made, with each table's years set a million apart.
    shifted = [
        rows.assign(year=rows["year"] // 1 + 1e6 * number) for number, rows in enumerate(tables)
    ]
    counts = histogram(pd.concat(shifted), bin_width)
    parts = (counts[counts.index // 1e6 == number] for number in range(len(shifted)))
    return [part.set_axis(part.index % 1e6) for part in parts]


def _shows_selectivity(group: _Group, sample: Sample) -> bool:
    """Return whether a group has lengths from enough years, and in enough classes."""
    if group.lengths["year"].nunique() < FEWEST_FLEET_YEARS:
        return False
    counts = histogram(group.lengths, sample.lc.bin_width)
    try:
        regrouped_classes(counts.columns.to_numpy(), counts.to_numpy())
    except CannotFitError:
        return False
    return True


def _like_gears_joined(
    lengths: Mapping[str, pd.DataFrame], sample: Sample, options: Integrated, notes: Notes
) -> list[_Group]:
    """Join gears whose lengths are alike, which would otherwise count as separate evidence."""
    if len(lengths) < 2:
        return [_Group(gear, rows, [gear]) for gear, rows in lengths.items()]
    tallies = zip(lengths, _histograms(lengths.values(), sample.lc.bin_width), strict=True)
    counts = {
        gear: scaled_to_sample_sizes(tally, effective_sizes(lengths[gear]))
        for gear, tally in tallies
    }
    shapes = {gear_key(gear): shape for gear, shape in options.gear_selectivity.items()}
    # Gears are taken from the most fish to the fewest. Each joins the first group whose leader
    # (first gear) has similar lengths and the same configured shape, or else starts a new group.
    by_leader: dict[str, list[str]] = {}
    for gear in sorted(lengths, key=lambda gear: -counts[gear].to_numpy().sum()):
        leaders = (
            leader
            for leader in by_leader
            if shapes.get(gear_key(leader)) == shapes.get(gear_key(gear))
            and have_like_lengths(counts[leader], counts[gear])
        )
        by_leader.setdefault(next(leaders, gear), []).append(gear)
    groups = []
    for gears in sorted(map(sorted, by_leader.values())):
        if len(gears) > 1:
            notes.note("gears_joined", gears=gears)
        groups.append(_Group(JOINER.join(gears), pd.concat(map(lengths.get, gears)), gears))
    return groups


def _is_renamed(fleet: _Group, catch: pd.DataFrame, gear: str) -> bool:
    """Return whether `gear`, which has catch but no lengths, is the fleet under another name.

    It is if one's catch starts in the year after the other's ends, and the fleet's lengths extend
    into the gear's side of that date. `catch` has a row for each year and a column for each gear.
    """
    fleet_years = catch.index[catch[fleet.gears].sum(axis=1) > 0]
    gear_years = catch.index[catch[gear] > 0]
    sampled = fleet.lengths["year"]
    # Either the gear's catch starts just after the fleet's ends, or it ends just before.
    follows = gear_years[0] == fleet_years[-1] + 1 <= sampled.max()
    return follows or sampled.min() < gear_years[-1] + 1 == fleet_years[0]


def _with_unknown_ends(catch: pd.Series, sampled: pd.Series) -> pd.Series:
    """Return a gear's catch with NaN for leading or trailing zeros that its samples contradict.

    `sampled` has the years of its lengths. A gear that was sampled before its first catch was
    already fishing, so its earlier catch is unknown and not 0. The same holds after its last catch.
    """
    first, last = catch.index[catch > 0][[0, -1]]
    is_early = (catch.index < first) & (sampled.min() < first)
    is_late = (catch.index > last) & (sampled.max() >= last + 1)
    return catch.mask(is_early | is_late)


def _fleets_by_gear(
    sample: Sample, lengths: pd.DataFrame, options: Integrated, notes: Notes
) -> list[_Group]:
    """Return the fleets, largest catch first, or an empty list if no gear has enough data.

    The largest fleet also takes the catch of the gears that have too few lengths or a trifling
    catch.
    """
    series = sample.observed.catch_and_indices
    catch = series.catch_by_gear
    caught = [gear for gear in catch if catch[gear].any()]
    by_key = dict(iter(lengths.groupby(_gear_keys(lengths))))
    sampled = {gear: by_key[gear_key(gear)] for gear in caught if gear and gear_key(gear) in by_key}
    unsampled = [gear for gear in caught if gear not in sampled]
    indexed = {*series.indices["gear"][series.is_index_used].map(gear_key)}
    fleets, trifling = [], []
    for fleet in _like_gears_joined(sampled, sample, options, notes):
        if not _shows_selectivity(fleet, sample):
            continue
        if renamed := [gear for gear in unsampled if _is_renamed(fleet, catch, gear)]:
            notes.note("catch_without_lengths", others=renamed, fleet=fleet.name)
            fleet.gears += renamed
            unsampled = [gear for gear in unsampled if gear not in renamed]
        fleet_catch = catch[fleet.gears].sum(axis=1, skipna=False)
        fleet.catch = _with_unknown_ends(fleet_catch, fleet.lengths["year"])
        # An index needs its gear's selectivity, however little that gear catches.
        has_index = indexed & {*map(gear_key, fleet.gears)}
        if not has_index and is_trifling(fleet_catch, catch, lengths["year"]):
            trifling.append(fleet)
        else:
            fleets.append(fleet)
    if fleets and trifling:
        notes.note("gears_trifling", gears=[fleet.name for fleet in trifling], share=TRIFLING_SHARE)
    fleets = sorted(fleets or trifling, key=lambda fleet: -fleet.catch.sum())
    left_over = [gear for gear in caught if not any(gear in fleet.gears for fleet in fleets)]
    if fleets and left_over:
        fleets[0].catch += catch[left_over].sum(axis=1, skipna=False)
        fleets[0].gears += left_over
        notes.note("catch_without_lengths", others=left_over, fleet=fleets[0].name)
    return fleets


def _surveys(
    sample: Sample, lengths: pd.DataFrame, options: Integrated, notes: Notes
) -> list[_Group]:
    """Return the surveys, which are gears that have lengths but no catch.

    Such a gear is a survey if the config or its name says so. If neither gives its role, it is a
    survey provided that some other sampled gear does have catch under its own name.
    """
    catch = sample.observed.catch_and_indices.catch
    keys = _gear_keys(lengths)
    caught = {*catch["gear"][catch["value"] > 0].map(gear_key)} - {""}
    default_role = "survey" if caught & {*keys} else "fishery"
    surveyed = {}
    for key, rows in lengths.groupby(keys):
        gear = str(rows["gear"].iloc[0])
        if key and key not in caught and (role_of(gear, options) or default_role) == "survey":
            surveyed[gear] = rows
    # Some lengths must be the fishery's.
    if len(surveyed) == keys.nunique():
        return []
    return _like_gears_joined(surveyed, sample, options, notes)


def _fleets_and_surveys(
    sample: Sample, lengths: pd.DataFrame, options: Integrated, notes: Notes
) -> tuple[list[_Group], list[_Group]]:
    """Return the fleets and the surveys.

    If no gear can be a fleet by itself, one fleet has all the catch and all the fishery's lengths.
    """
    series = sample.observed.catch_and_indices
    total = (
        sample.observed.series.get("catch", pd.Series()) if options.catch != "none" else pd.Series()
    )
    is_by_gear = options.fleets and len(total)
    check_gear_names(
        series.catch.groupby("gear")["value"].sum().to_dict() if is_by_gear else {},
        [*lengths["gear"].astype(str).unique()] if "gear" in lengths else [],
        [*series.indices["gear"].unique()],
        options,
    )
    pooled = _Group("", lengths, [*series.catch["gear"].unique()], total)
    if "gear" not in lengths:
        return [pooled], []
    surveys = _surveys(sample, lengths, options, notes)
    keys = _gear_keys(lengths)
    is_fished = ~keys.isin([gear_key(gear) for survey in surveys for gear in survey.gears])
    pooled.lengths = lengths[is_fished]
    fleets = _fleets_by_gear(sample, pooled.lengths, options, notes) if is_by_gear else []
    fished_gears = keys[is_fished].nunique()
    if fished_gears == 1:
        # A lone gear keeps its name, so that an index which names that gear is matched to it.
        pooled.name = str(pooled.lengths["gear"].iloc[0])
    if fished_gears > 1 and is_by_gear and not fleets:
        notes.note("gears_pooled")
    fleets = fleets or [pooled]
    surveys = [survey for survey in surveys if _shows_selectivity(survey, sample)]
    if surveys:
        notes.note("survey_lengths", gears=[survey.name for survey in surveys])
    used = pd.concat(_gear_keys(group.lengths) for group in fleets + surveys).unique()
    if left_out := [*lengths["gear"][~keys.isin(used)].astype(str).unique()]:
        notes.note("lengths_without_catch", gears=(gear or "unnamed" for gear in left_out))
    return fleets, surveys


def _fleet(group: _Group, counts: pd.DataFrame, sample: Sample, options: Integrated) -> Fleet:
    """Make a group's `Fleet`, given its lengths' counts by year and class."""
    lengths = group.lengths
    catch = sample.observed.catch_and_indices.catch
    rows = catch[catch["gear"].isin(group.gears)].astype({"value": float, "cv": float})
    # The gears' errors are independent.
    variance = (rows["cv"].fillna(options.catch_cv) * rows["value"]) ** 2
    by_year = rows.assign(variance=variance).groupby("year")
    cvs = np.sqrt(by_year["variance"].sum()) / by_year["value"].sum()
    discards = {}
    are_measured = {"discarded", "whole catch"} & {*lengths.get("partition_name", ())}
    if options.discards == "small" and not are_measured:
        thrown = by_year["discards"].sum().astype(float)
        discards = thrown[thrown > 0].clip(upper=group.catch).to_dict()
    pooled_from = {}
    if "pooled_from" in lengths:
        pooled_from = lengths.groupby("year")["pooled_from"].min().dropna().to_dict()
    sizes = effective_sizes(lengths).reindex(counts.index)
    has_trips = (lengths["trip"] >= 0).all()
    return Fleet(
        name=group.name,
        years=counts.index,
        compositions=counts,
        sample_sizes=sizes * np.nan if sample.sample_size == "equal" else sizes,
        largest_sample=LARGEST_SAMPLE_WITH_TRIPS if has_trips else Fleet.largest_sample,
        catch=group.catch.to_dict(),
        catch_cv=cvs[by_year["cv"].count() > 0].to_dict(),
        discards=discards,
        pooled_from=pooled_from,
    )


def fleets_of(
    sample: Sample, lengths: pd.DataFrame, options: Integrated, notes: Notes
) -> tuple[Floats, list[Fleet], list[Fleet]]:
    """Return the classes' lower edges, the fleets and the surveys."""
    fleets, surveys = _fleets_and_surveys(sample, lengths, options, notes)
    groups = fleets + surveys
    tables = _histograms([group.lengths for group in groups], sample.lc.bin_width)
    sampled = [_fleet(*pair, sample, options) for pair in zip(groups, tables, strict=True)]
    if any(fleet.discards for fleet in sampled):
        notes.note("discards_small")
    return tables[0].columns.to_numpy().clip(min=0), sampled[: len(fleets)], sampled[len(fleets) :]
