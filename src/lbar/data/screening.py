"""Screen one source's lengths for one stock. Every row is used, or counted under one reason.

Pooling the lengths of several sources; and what is never pooled unless the analyst lists it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lbar.config.source import Conversion, Filters, Screening
from lbar.core import units
from lbar.core.arrays import rounding_step
from lbar.core.messages import flag, say
from lbar.data import hidden_groups
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import dataset, filters, identities
from lbar.ingest.dataset import MARKED, Dataset, marks
from lbar.ingest.reading import rescale, stack

_SAMPLE_COLUMNS = (
    "year", "month", "time", "length", "width", "step", "count", "abundance", "weight_kg", "trip",
    "vessel",
)  # fmt: skip


def require_one_species(tables: Sequence[pd.DataFrame]) -> None:
    for name in ("species_code", "species"):
        columns = [table[name].astype(str) for table in tables if name in table]
        found = filters.present(pd.concat(columns)) if columns else []
        if len(found) > 1:
            names = [table["species"].astype(str) for table in tables if "species" in table]
            shown = (
                filters.present(pd.concat(names)) if names and "genus" not in tables[0] else found
            )
            raise InputError(say("several_species", count=len(found), names=", ".join(shown[:8])))
        if found and len(columns) == len(tables):
            return


def require_one_kind(rows: pd.DataFrame, source: Dataset, wanted: Filters) -> None:
    """What an assessment or a survey keeps apart is pooled only on request."""
    species = filters.chosen("species", wanted, source.aliases)
    # In MEDITS, species of different genera may have the same three letters.
    if not species or ("genus" in rows and rows["species_code"].nunique() > len(species)):
        require_one_species([rows])
    if source.is_by_fleet and not filters.chosen("gear", wanted, source.aliases):
        fleets = rows[["gear", "gear_name"]].drop_duplicates().astype(str)
        if len(fleets) > 1:
            listed = ", ".join(fleets.agg(" ".join, axis=1).str.strip())
            fix = flag("where", f"fleet={(first := fleets['gear'].iloc[0])}")
            asked = say("several_fleets", count=len(fleets), names=listed, first=first, fix=fix)
            raise InputError(asked)
    parts = filters.present(rows["partition_name"]) if "partition_name" in rows else []
    is_mixed = "discarded" in parts and len(parts) > 1
    if is_mixed and not filters.chosen("partition", wanted, source.aliases):
        kept = 2 if "retained" in parts else 0
        fix = flag("where", f"partition={kept}")
        raise InputError(say("several_partitions", kept=kept, fix=fix))


def pool_lengths(parts: list[tuple[pd.DataFrame, Dataset]], are_chosen: bool) -> pd.DataFrame:
    samples = [
        rows.assign(source_number=number, **marks(rows)) for number, (rows, _) in enumerate(parts)
    ]
    if len(parts) > 1:
        if not are_chosen:
            require_one_species(
                [rows for rows in samples if "species" in rows or "species_code" in rows]
            )
        if not all(source.values == "raised" for _, source in parts):
            samples = _by_sample_size(samples)
        for number, rows in enumerate(samples):
            for name in ("trip", "vessel"):
                rows[name] = np.where(rows[name] < 0, -1, rows[name] * len(samples) + number)
    kept = [*_SAMPLE_COLUMNS, "gear", "gear_name", "area", "source_number", "pooled_from", *MARKED]
    return stack([rows[[name for name in kept if name in rows]] for rows in samples]).reset_index(
        drop=True
    )


def _by_sample_size(samples: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Weights from different surveys are not comparable, so each source counts by its fish."""
    years = pd.concat([rows["year"].drop_duplicates() for rows in samples])
    for rows in samples:
        if len(
            blind := rows.loc[
                rows["count"].isna() & rows["year"].isin(years[years.duplicated()]), "year"
            ]
        ):
            raise InputError.of("overlap_without_sizes", year=blind.iloc[0])
        totals = rows.groupby("year")[["count", "abundance"]].transform("sum")
        rows["abundance"] *= (totals["count"] / totals["abundance"]).where(totals["count"] > 0, 1)
    return samples


USED = "used"
OUTSIDE = "outside the filters"
NO_CONVERSION = "length type with no conversion"
OUT_OF_RANGE = "outside the length range"
NO_EXPANSION = "no expansion weight"
CONDITION = "outlying condition factor"
OTHER_INDEX = "of an index that is not used"
UNCOUNTED = "outside the filters, or confidential"
REASONS = (
    dataset.NOT_DATA,
    OUTSIDE,
    *dataset.FAULTS[2:],
    NO_CONVERSION,
    OUT_OF_RANGE,
    NO_EXPANSION,
    CONDITION,
    OTHER_INDEX,
    USED,
)
# From the shortest measurement of a fish to the longest.
_TYPE_ORDER = ["standard", "precaudal", "fork", "total", "max total"]


@dataclass(frozen=True)
class Rules:
    """`unit` is the stock's; None leaves lengths in the file's own.

    `withheld` holds the years to leave out, and is None unless the results must be safe to share.
    """

    filters: Filters
    unit: str | None = None
    length_type: str | None = None
    conversions: Sequence[Conversion] = ()
    screening: Screening = field(default_factory=Screening)
    expansion: bool = True
    withheld: Collection[float] | None = None

    def shares(self, table: pd.DataFrame) -> pd.Series:
        return ~np.floor(table["year"]).isin(() if self.withheld is None else self.withheld)


@dataclass(frozen=True, eq=False)
class Screened:
    """`ledger` counts rows by file and reason. `rejected` traces those that passed the filters."""

    rows: pd.DataFrame
    ledger: pd.DataFrame
    rejected: pd.DataFrame


def unit_factor(source: Dataset, unit: str | None) -> float:
    if unit and not source.unit:
        raise InputError.of("length_unit_unstated")
    return units.length_factor(source.unit, unit) if source.unit and unit else 1.0


def check_conversions(rules: Rules) -> None:
    problems, target = Problems(), units.length_type_name(rules.length_type or "")
    pairs = [
        (units.length_type_name(c.source_type), units.length_type_name(c.to), c)
        for c in rules.conversions
    ]
    for source, to, one in pairs:
        name = f"The conversion {to} = {one.a:g} + {one.b:g} * {source}"
        if not target:
            problems.say("conversions_need_type")
        elif to != target:
            hint = (
                f"It seems backwards: use from: {to}, to: {source}, a: {-one.a / one.b:.6g}, b:"
                f" {1 / one.b:.6g}."
                if source == target
                else "Correct `to`."
            )
            problems.say("conversion_leads_nowhere", name=name, target=target, hint=hint)
        elif [pair[0] for pair in pairs].count(source) > 1 or source == to:
            problems.say("conversion_repeated", source=source)
    problems.raise_any()


def _type_column(source: Dataset) -> str:
    """Return the words that name the column from which the type of length was read."""
    listed = ", ".join(value for _, setting, value in source.detected if setting == "columns")
    columns = dict(pair.split(" = ", 1) for pair in listed.split(", ") if " = " in pair)
    name = columns.get("length_type") or columns.get("length") or columns.get("mean_length")
    return f", by the column {name!r}" if name else ""


def _other_type(source: Dataset, kinds: list[str], target: str) -> InputError:
    """Return the question for lengths of which none has, or converts to, the stock's type."""
    if target not in units.LENGTH_TYPES and (near := suggest(target, kinds)).startswith("Did"):
        return InputError.of("no_length_of_type", target=target, near=near)
    ways = say(
        "other_length_type", types=kinds, column=_type_column(source), first=kinds[0], target=target
    )
    return InputError.of("no_length_of_type", target=target, near=ways)


def convert_types(
    rows: pd.DataFrame, dataset_read: Dataset, rules: Rules, column: str = "length"
) -> pd.Series:
    """Convert a column to the stock's length type in place. Returns which rows could not be."""
    target = units.length_type_name(rules.length_type or "")
    if "length_type" in rows:
        named = (units.length_type_name(one.source_type) for one in rules.conversions)
        rows["length_type"] = identities.revealed(rows["length_type"], [target, *named])
    kinds = filters.present(rows["length_type"]) if "length_type" in rows else []
    if len(kinds) > 1 and not target:
        raise InputError.of(
            "length_types_mixed", kinds=", ".join(kinds) + _type_column(dataset_read)
        )
    if not (kinds and target):
        return pd.Series(False, index=rows.index)
    is_done = rows["length_type"] == target
    for one in rules.conversions:
        source = units.length_type_name(one.source_type)
        which = rows["length_type"] == source
        a = one.a * (units.length_factor(one.unit, rules.unit) if one.unit and rules.unit else 1)
        if which.any() and source in _TYPE_ORDER and target in _TYPE_ORDER:
            typical = rows.loc[which, column].median()
            should_grow = _TYPE_ORDER.index(target) > _TYPE_ORDER.index(source)
            if ((a + one.b * typical) / typical - 1) * (1 if should_grow else -1) < -0.005:
                raise InputError.of(
                    "conversion_backwards",
                    source=source,
                    target=target,
                    typical=typical,
                    result=a + one.b * typical,
                    direction="longer" if should_grow else "shorter",
                    a=-one.a / one.b,
                    b=1 / one.b,
                )
        rows.loc[which, column] = (a + one.b * rows.loc[which, column]).round(9)
        for span in {"width", "step"} & {*rows.columns}:
            rows.loc[which, span] *= one.b
        is_done |= which
    if not is_done.any():
        raise _other_type(dataset_read, kinds, target)
    return ~is_done


def _whole_sample_sizes(table: pd.DataFrame, reason: np.ndarray) -> pd.Series:
    """A sample size written on each of a sample's rows is that of the rows which a filter keeps."""
    groups, count = table["n_group"], table["count"]
    inside = count.where(reason != REASONS.index(OUTSIDE)).groupby(groups).transform("sum")
    scale = count.groupby(groups).transform("sum") / inside
    return count * scale.where((groups >= 0) & (inside > 0), 1)


def _rounding_steps(rows: pd.DataFrame, rules: Rules) -> pd.Series:
    """The step to which each exact length was measured, or 0 where too few fish show it."""

    def step(lengths: pd.Series) -> float:
        is_telling = len(lengths) >= 20 and lengths.head(20_000).nunique() >= 4
        return rounding_step(lengths.to_numpy()) if is_telling else 0.0

    exact = rows["length"][(rows["width"] == 0) & rules.shares(rows)]
    keys = [rows[name] for name in ("file", "length_type", "length_unit") if name in rows]
    return exact.groupby(keys, observed=True).transform(step).reindex(rows.index, fill_value=0.0)


def _outlying_condition(rows: pd.DataFrame, source: Dataset, rules: Rules) -> pd.Series:
    if rows["weight_kg"].isna().all():
        raise InputError(
            source.doubts.get(
                "weights", "The condition-factor rule needs fish weights, and there are none."
            )
        )
    centimetres = rows["length"] * units.length_factor(rules.unit or source.unit or "cm", "cm")
    # A weight beside a count above 1 may be of one fish or of all, so it is not judged.
    factor = (1e5 * rows["weight_kg"] / centimetres**3).where(rows["count"] == 1)
    lower, upper = factor[rules.shares(rows)].quantile([0.25, 0.75])
    return (factor < lower - 1.5 * (upper - lower)) | (factor > upper + 1.5 * (upper - lower))


def account(table: pd.DataFrame, reason: np.ndarray, rows: pd.DataFrame) -> Screened:
    """`reason` holds each row's position in REASONS."""
    files = table["file"].cat
    tally = np.bincount(
        files.codes.to_numpy(dtype=int) * len(REASONS) + reason,
        minlength=len(files.categories) * len(REASONS),
    )
    ledger = pd.DataFrame(
        {
            "file": np.repeat(files.categories, len(REASONS)),
            "reason": REASONS * len(files.categories),
            "rows": tally,
        }
    )
    is_traced = ~np.isin(reason, [REASONS.index(USED), REASONS.index(OUTSIDE)])
    rejected = (
        table.loc[is_traced, ["file", "line"]]
        .astype({"file": str})
        .assign(reason=np.array(REASONS)[reason[is_traced]])
    )
    shown = (ledger["rows"] > 0) | (ledger["reason"] == USED)
    return Screened(rows, ledger[shown], rejected.sort_values(["file", "line"], kind="stable"))


def _screened(
    table: pd.DataFrame, reason: np.ndarray, rows: pd.DataFrame, rules: Rules
) -> Screened:
    """The account, less any withheld years and all else that could count their rows.

    Line numbers could, and so could the rows outside the filters, which may be another stock's.
    """
    if rules.withheld is None:
        return account(table, reason, rows)
    is_counted = rules.shares(table).to_numpy() & (reason != REASONS.index(OUTSIDE))
    rows = rows[rules.shares(rows)]
    # The order in which trips were numbered steers the bootstrap.
    ids = {name: dataset.renumbered(rows[name]) for name in ("trip", "vessel") if name in rows}
    found = account(table[is_counted], reason[is_counted], rows.assign(**ids))
    uncounted = pd.DataFrame({"file": table["file"].cat.categories, "reason": UNCOUNTED})
    ledger = pd.concat([uncounted, found.ledger]).sort_values("file", kind="stable")
    return Screened(found.rows, ledger, found.rejected.assign(line=np.nan))


def first_reasons(
    table: pd.DataFrame, source: Dataset, rules: Rules, *, strict: bool
) -> np.ndarray:
    """The reasons that reading and filtering settle."""
    by_fault = np.array([REASONS.index(fault or USED) for fault in table["fault"].cat.categories])
    reason: np.ndarray = by_fault[table["fault"].cat.codes.to_numpy()]
    is_outside = ~filters.select(table, rules.filters, source.aliases, strict=strict)
    reason[filters.asked_for(table, rules.filters, source.aliases)] = REASONS.index(USED)
    reason[is_outside & (reason != REASONS.index(dataset.NOT_DATA))] = REASONS.index(OUTSIDE)
    return reason


def screen(source: Dataset, rules: Rules) -> Screened:
    table = source.lengths
    assert table is not None
    reason = first_reasons(table, source, rules, strict=True)
    if "n_group" in table:
        table = table.assign(count=_whole_sample_sizes(table, reason))
    rows = table[reason == REASONS.index(USED)]

    def drop(which: pd.Series, why: str) -> pd.DataFrame:
        reason[rows.index[which]] = REASONS.index(why)
        return rows[~which]

    problems, rows = Problems(), rows.assign(step=_rounding_steps(rows, rules))
    with problems.gather():
        rows = rescale(rows, unit_factor(source, rules.unit))
    with problems.gather():
        require_one_kind(rows, source, rules.filters)
    with problems.gather():
        rows = drop(convert_types(rows, source, rules), NO_CONVERSION)
    problems.raise_any()
    if questions := dataset.remarks(rows, dataset.ASK):
        raise InputError(*questions)

    shortest, longest = rules.screening.length_range or (0, np.inf)
    rows = drop((rows["length"] <= 0) | ~rows["length"].between(shortest, longest), OUT_OF_RANGE)
    if questions := hidden_groups.questions(rows, source, rules.filters.where):
        raise InputError(*questions)
    if rules.expansion and rows["expansion"].notna().any():
        rows = drop(~(rows["expansion"] > 0), NO_EXPANSION)
        rows["abundance"] *= rows["expansion"]
    if rules.screening.condition_factor and len(rows):
        rows = drop(_outlying_condition(rows, source, rules), CONDITION)
    if rows.empty:
        ledger = account(table, reason, rows).ledger
        counts = ledger[ledger["rows"] > 0].groupby("reason")["rows"].sum()
        raise InputError.of(
            "no_row_left", counts=", ".join((f"{why}: {n:,}" for why, n in counts.items()))
        )
    return _screened(table, reason, rows, rules)


def screen_series(
    source: Dataset, rules: Rules, *, with_means: bool, unused: pd.Series | None = None
) -> Screened:
    """A file of only catch, index or effort need not have the columns that the filters name.

    `unused` has the reason for each row whose catch and index were passed over.
    """
    table = source.series
    assert table is not None
    has_means = with_means and "mean_length" in table
    if source.is_by_fleet:
        rules = replace(rules, filters=Filters(years=rules.filters.years))
    reason = first_reasons(table, source, rules, strict=has_means)
    if unused is not None:
        has_no_other = table.filter(dataset.SERIES_VALUES).loc[unused.index].isna().all(axis=1)
        reason[unused.index[has_no_other]] = unused[has_no_other].map(REASONS.index)
    rows = table[reason == REASONS.index(USED)]
    if not filters.names_species(rules.filters, source.aliases):
        require_one_species([rows])
    if not has_means:
        rows = rows.drop(columns=["mean_length", "n"], errors="ignore")
        return _screened(table, reason, rows, rules)
    rows = rescale(rows, unit_factor(source, rules.unit))
    if convert_types(rows, source, rules, "mean_length").any():
        raise InputError.of("means_not_converted")
    return _screened(table, reason, rows, rules)
