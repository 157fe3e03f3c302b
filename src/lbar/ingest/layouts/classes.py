"""Give each row its class. A species, gear or year may have classes of its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lbar.arrays import Floats, Ints
from lbar.config.source import Reading
from lbar.ingest import dataset, roles
from lbar.ingest.layouts import widths
from lbar.ingest.layouts.labels import Labels
from lbar.ingest.layouts.widths import Classes, Rule
from lbar.messages import say

# With more of the fish than this in a plus group, the mean rests on a guess.
MOST_IN_PLUS_GROUP = 0.25
_SPECIES = ("species", "species_code", "length_type", "length_unit")


def rule_for(reading: Reading, stated: str = "", **more: Any) -> Rule:
    """`stated` is what the column's name or the format says that the labels are."""
    kind = reading.labels or ("" if stated == "class" else stated)
    return Rule(kind, reading.bin_width, bool(reading.labels), **more)


def in_fish(abundance: Floats) -> Floats:
    """Roughly the fish measured. Among raised numbers, the smallest is taken to be one."""
    known = np.nan_to_num(abundance)
    return known if (known % 1 == 0).all() else known / known[known > 0].min(initial=np.inf)


def _shows_own_classes(labels: Floats, fish: Floats, *, is_species: bool) -> bool:
    """Whether a part of the table has labels enough to overrule the whole."""
    steps = widths.steps_of(labels)
    regular = (steps == widths.commonest(steps)).mean() if len(steps) else 0
    if is_species:
        return (len(labels) >= 3 and regular == 1) or (len(labels) >= 5 and regular >= 0.5)
    is_regular = (len(labels) >= 5 and regular == 1) or (len(labels) >= 8 and regular >= 0.75)
    return is_regular and bool(np.median(fish) >= widths.WELL_FILLED)


def _parts(groups: Ints, labels: Floats, fish: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Each group's rows, its distinct labels, and the fish at each."""
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []:
        which, distinct = pd.factorize(labels[rows], sort=True)
        yield rows, distinct, np.bincount(which, fish[rows]).astype(float)


def _smallest_steps(groups: Ints, distinct: Floats, ranks: Ints) -> Floats:
    """For each row, the smallest step between the labels of its group."""
    owners, places = np.divmod(np.sort(pd.unique(groups * len(distinct) + ranks)), len(distinct))
    steps, later = widths.steps_of(distinct[places]), owners[1:]
    is_step = later == owners[:-1]
    smallest = np.full(groups.max() + 1, np.inf)
    np.minimum.at(smallest, later[is_step], steps[is_step])
    return smallest[groups]


def _from_numbers(cells: pd.DataFrame, rule: Rule) -> Iterator[tuple[Ints, Classes, Ints]]:
    """Rows, their classes, and which class is whose: the whole table, then ever smaller parts."""
    labels, fish = cells["lower"].to_numpy(), cells["fish"].to_numpy()
    step, is_open = np.full(len(cells), np.nan), np.ones(len(cells), dtype=bool)
    others = [name for name in cells if name not in ("lower", "upper", "fish", "year")]
    (ranks, every), n_groups = pd.factorize(labels, sort=True), 0
    for depth, keys in enumerate(([], _SPECIES, others, [*others, "year"])):
        groups = dataset.group_numbers(cells, keys)
        if groups.max() + 1 == n_groups or (depth and rule.width and rule.kind):
            continue
        n_groups = groups.max() + 1
        own = _smallest_steps(groups, every, ranks)
        # Most gears and years step as their species does, and need no second look.
        differ = np.flatnonzero((depth < 2) | (own != step) | is_open)
        for part, distinct, held in _parts(groups[differ], labels[differ], fish[differ]):
            rows = differ[part]
            is_clear = _shows_own_classes(distinct, held, is_species=depth == 1)
            if depth == 0 or is_clear or (depth == 1 and is_open[rows[0]]):
                found = widths.from_numbers(distinct, held, rule)
                if depth == 0 or not found.question or is_open[rows[0]]:
                    step[rows], is_open[rows] = own[rows], bool(found.question)
                    yield rows, found, np.searchsorted(distinct, labels[rows])


def _from_ranges(cells: pd.DataFrame) -> Iterator[tuple[Ints, Classes, Ints]]:
    lower, upper = cells["lower"].to_numpy(), cells["upper"].to_numpy()
    is_open = np.ones(len(cells), dtype=bool)
    for keys in ([], _SPECIES, [*_SPECIES, *roles.CATEGORIES, "year"]):
        for rows, _, _ in _parts(dataset.group_numbers(cells, keys), lower, lower):
            if is_open[rows[0]]:
                found = widths.from_ranges(lower[rows], upper[rows])
                is_open[rows] = bool(found.question)
                yield rows, found, np.arange(len(rows))
        if not is_open.any():
            return


def _remark_on_plus_group(table: pd.DataFrame, labels: Labels, fish: Floats, rule: Rule) -> None:
    if not (held := fish[labels.is_plus].sum()):
        return
    group = {"lower": labels.lower[labels.is_plus][0], "share": held / fish.sum()}
    if group["share"] > MOST_IN_PLUS_GROUP and not rule.width:
        dataset.remark(
            table, f"{dataset.ASK}plus", labels.is_plus, say("plus_group_large", **group)
        )
    dataset.remark(table, f"{dataset.WARN}plus", labels.is_plus, say("plus_group", **group))


def add_classes(table: pd.DataFrame, labels: Labels, fish: Floats, rule: Rule) -> str:
    """Set `length` and `width` from each row's label. Returns a description of the classes."""
    keys = [
        name
        for name in table
        if name in (*_SPECIES, *roles.CATEGORIES, "year") or name.startswith(dataset.EXTRA)
    ]
    is_known = labels.lower >= 0
    rows = table[keys].assign(lower=labels.lower, upper=labels.upper, fish=fish)[is_known]
    length, width, source = labels.lower.copy(), np.zeros(len(table)), np.full(len(table), -1)
    readings: list[Classes] = []
    if len(rows):
        found = np.zeros((3, len(rows)))
        has_ranges = rows["upper"].notna().any()
        for own, one, which in _from_ranges(rows) if has_ranges else _from_numbers(rows, rule):
            found[:2, own], found[2, own] = (one.midpoints[which], one.widths[which]), len(readings)
            readings.append(one)
        length[is_known], width[is_known], source[is_known] = found
    table["length"], table["width"] = length, width
    used = {at: readings[at] for at in np.flatnonzero(np.bincount(source[is_known]))}
    for kind, field in ((dataset.ASK, "question"), (dataset.WARN, "warning")):
        for text in {getattr(one, field) for one in used.values()} - {""}:
            saying = [at for at, one in used.items() if getattr(one, field) == text]
            dataset.remark(table, f"{kind}labels", np.isin(source, saying), text)
    _remark_on_plus_group(table, labels, fish, rule)
    described = list(dict.fromkeys(one.described for one in used.values()))
    return "; ".join(described[:4]) + ("; and others" if len(described) > 4 else "")


def header_classes(labels: Labels, cells: Floats, rule: Rule) -> tuple[pd.DataFrame, str]:
    """The class of each column of `cells`, and their description."""
    table = pd.DataFrame(index=range(cells.shape[1]))
    fish = in_fish(cells.ravel()).reshape(cells.shape).sum(axis=0)
    return table, add_classes(table, labels, fish, rule)
