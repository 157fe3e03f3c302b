"""Screen a source's rows for one stock, and pool the lengths of several sources.

Screening applies the stock's filters, converts lengths to its unit and type, and drops the rows
that cannot be used. Every row is either used or counted under one reason. Species, fleets and
discards are never pooled unless the analyst lists them.

A source is an entry under `sources` in the config: one or more files that are read alike. In a
table of lengths, `count` is the number of fish measured (NaN if unknown), and `abundance` is the
row's weight in the means, which may be raised to the catch. `width` is the width of the row's
length class, or 0 for an exact length. Withheld years are those left out as confidential.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.config.source import Filters
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats, rounding_step
from lbar.core.messages import flag, say
from lbar.core.units import length_factor, length_type_name
from lbar.data import hidden_groups
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, filters, identities
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import present
from lbar.ingest.reading import rescale, stack

USED = "used"
OUTSIDE = "outside the filters"
NO_CONVERSION = "length type with no conversion"
OUT_OF_RANGE = "outside the length range"
NO_EXPANSION = "no expansion weight"
CONDITION = "outlying condition factor"
# Under the confidentiality rule, the ledger (see Screened) gives this reason with no count, in
# place of the counts that could reveal the number of withheld rows.
UNCOUNTED = "outside the filters, or confidential"
# A row is counted under the first of these that applies.
REASONS = (
    dataset.NOT_DATA, OUTSIDE, *dataset.FAULTS[2:], NO_CONVERSION, OUT_OF_RANGE, NO_EXPANSION,
    CONDITION, USED,
)  # fmt: skip
# From the shortest measurement of a fish to the longest.
_TYPE_ORDER = ["standard", "precaudal", "fork", "total", "max total"]
# A conversion that moves a typical length the wrong way by over this share is backwards.
BACKWARDS_SHARE = 0.005
_AS_TEXT = {"file": str, "reason": str}
_POOLED_COLUMNS = (
    "year", "month", "time", "length", "width", "step", "count", "abundance", "weight_kg", "trip",
    "vessel", "gear", "gear_name", "area", "source_number", "pooled_from", *dataset.MARKED,
)  # fmt: skip


class Screened(NamedTuple):
    """The result of screening one table.

    `rows` are the rows that are used. `ledger` counts the rows by file and reason. `rejected` has
    the file, line and reason of each row that passed the filters but could not be used.
    """

    rows: pd.DataFrame
    ledger: pd.DataFrame
    rejected: pd.DataFrame


@dataclass
class SourceInUse:
    """A source as one stock uses it: how it is to be screened, and then the rows that passed."""

    name: str
    source: Dataset
    settings: StockSettings
    # The stock's filters. A filter that is set for this source alone replaces the stock's filter of
    # the same name.
    filters: Filters
    has_own_filter: bool
    # The stock's unit of length. None leaves lengths in the file's unit.
    unit: str | None
    # The confidential years to leave out. It is None unless the results must be safe to share.
    withheld: Floats | None
    # Whether the source's ready-made mean lengths are used.
    gives_means: bool = False
    lengths: Screened | None = None
    series: Screened | None = None

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(dataset.file_of(row[0]) for row in self.source.detected))

    def chosen(self, role: str) -> list[str]:
        """Return the values that the filters list for a `role` such as "species" or "gear".

        Listing several values shows that the analyst means to pool them.
        """
        return filters.chosen(role, self.filters, self.source.aliases)

    def is_shareable(self, table: pd.DataFrame) -> pd.Series:
        """Return which rows are of years that are not withheld."""
        return ~np.floor(table["year"]).isin(() if self.withheld is None else self.withheld)


def _values_in(tables: Sequence[pd.DataFrame], name: str) -> list[str]:
    columns = [table[name].astype(str) for table in tables if name in table]
    return present(pd.concat(columns)) if columns else []


def require_one_species(tables: Sequence[pd.DataFrame]) -> None:
    """Refuse rows of several species, judged by code if all tables have codes, and else by name."""
    for name in ("species_code", "species"):
        species = _values_in(tables, name)
        if len(species) > 1:
            # In files of the MEDITS trawl survey, a species name means nothing without its genus,
            # so the codes are shown instead.
            names = [] if "genus" in tables[0] else _values_in(tables, "species")
            shown = ", ".join((names or species)[:8])
            raise InputError.of("several_species", count=len(species), names=shown)
        if species and all(name in table for table in tables):
            return


def _require_one_kind(rows: pd.DataFrame, use: SourceInUse) -> None:
    """Refuse to pool the species, fleets or discards that a file keeps apart, unless listed."""
    species = use.chosen("species")
    # In MEDITS, species of different genera may have the same three letters.
    if not species or ("genus" in rows and rows["species_code"].nunique() > len(species)):
        require_one_species([rows])
    if use.source.is_by_fleet and not use.chosen("gear"):
        fleets = rows[["gear", "gear_name"]].drop_duplicates().to_numpy()
        if len(fleets) > 1:
            names = ", ".join(" ".join(fleet).strip() for fleet in fleets)
            first = fleets[0, 0]
            fix = flag("where", f"fleet={first}")
            raise InputError.of(
                "several_fleets", count=len(fleets), names=names, first=first, fix=fix
            )
    partitions = _values_in([rows], "partition_name")
    if "discarded" in partitions and len(partitions) > 1 and not use.chosen("partition"):
        kept = 2 if "retained" in partitions else 0
        raise InputError.of("several_partitions", kept=kept, fix=flag("where", f"partition={kept}"))


def unit_factor(source: Dataset, unit: str | None) -> float:
    """Return the factor that takes a source's lengths to a unit."""
    if not unit:
        return 1.0
    if not source.unit:
        raise InputError.of("length_unit_unstated")
    return length_factor(source.unit, unit)


def check_conversions(settings: StockSettings) -> None:
    """Refuse conversions that do not each lead from a different type to the stock's type."""
    problems = Problems()
    target = length_type_name(settings.length_type or "")
    origins = [length_type_name(conversion.source_type) for conversion in settings.conversions]
    for origin, conversion in zip(origins, settings.conversions, strict=True):
        a, b = conversion.a, conversion.b
        to = length_type_name(conversion.to)
        if not target:
            problems.say("conversions_need_type")
        elif to != target:
            name = f"The conversion {to} = {a:g} + {b:g} * {origin}"
            hint = "Correct `to`."
            if origin == target:
                inverse = f"from: {to}, to: {origin}, a: {-a / b:.6g}, b: {1 / b:.6g}"
                hint = f"It seems backwards: use {inverse}."
            problems.say("conversion_leads_nowhere", name=name, target=target, hint=hint)
        elif origins.count(origin) > 1 or origin == to:
            problems.say("conversion_repeated", source=origin)
    problems.raise_any()


def _type_column(use: SourceInUse) -> str:
    """Return a phrase for a message that names the column giving the type of length, or ""."""
    listed = ", ".join(value for _, setting, value in use.source.detected if setting == "columns")
    columns = dict(re.findall(r"(\w+) = (.*?)(?:, |$)", listed))
    name = columns.get("length_type") or columns.get("length") or columns.get("mean_length")
    return f", by the column {name!r}" if name else ""


def _convert_types(rows: pd.DataFrame, column: str, use: SourceInUse) -> pd.Series:
    """Convert `rows[column]` in place to the stock's type of length, such as total length.

    Each conversion is a + b * length. Return a mask of the rows that have no conversion.
    """
    target = length_type_name(use.settings.length_type or "")
    conversions = {length_type_name(rule.source_type): rule for rule in use.settings.conversions}
    types = []
    if "length_type" in rows:
        rows["length_type"] = identities.revealed(rows["length_type"], [target, *conversions])
        types = present(rows["length_type"])
    if len(types) > 1 and not target:
        raise InputError.of("length_types_mixed", kinds=", ".join(types) + _type_column(use))
    if not (types and target):
        return pd.Series(False, rows.index)
    for origin, conversion in conversions.items():
        is_origin = rows["length_type"] == origin
        a, b = conversion.a, conversion.b
        if conversion.unit and use.unit:
            a *= length_factor(conversion.unit, use.unit)
        if origin in _TYPE_ORDER and target in _TYPE_ORDER:
            typical = rows.loc[is_origin, column].median()
            result = a + b * typical
            should_grow = _TYPE_ORDER.index(target) > _TYPE_ORDER.index(origin)
            if (typical - result if should_grow else result - typical) > BACKWARDS_SHARE * typical:
                raise InputError.of(
                    "conversion_backwards",
                    source=origin,
                    target=target,
                    typical=typical,
                    result=result,
                    direction="longer" if should_grow else "shorter",
                    a=-conversion.a / b,
                    b=1 / b,
                )
        rows.loc[is_origin, column] = (a + b * rows.loc[is_origin, column]).round(9)
        for name in {"width", "step"} & {*rows}:
            rows.loc[is_origin, name] *= b
    is_unconverted = ~rows["length_type"].isin([target, *conversions])
    if is_unconverted.all():
        raise InputError.of(
            "no_length_of_type",
            target=target,
            types=types,
            column=_type_column(use),
            first=types[0],
        )
    return is_unconverted


def _rounding_steps(rows: pd.DataFrame, use: SourceInUse) -> pd.Series:
    """Return the precision of each exact length, such as 0.5, or 0 for a class or if unknown."""

    def step(lengths: pd.Series) -> float:
        are_enough = len(lengths) >= 20 and lengths.head(20_000).nunique() >= 4
        return rounding_step(lengths.to_numpy()) if are_enough else 0.0

    exact = rows["length"][(rows["width"] == 0) & use.is_shareable(rows)]
    keys = [rows[name] for name in ("file", "length_type", "length_unit") if name in rows]
    return exact.groupby(keys).transform(step).reindex(rows.index, fill_value=0.0)


def _outlying_condition(rows: pd.DataFrame, use: SourceInUse) -> pd.Series:
    """Return which fish have weight / length^3 over 1.5 interquartile ranges beyond a quartile."""
    if rows["weight_kg"].isna().all():
        raise InputError(use.source.doubts.get("weights", say("condition_needs_weights")))
    # A weight beside a count above 1 may be of one fish or of all, so it is not judged.
    condition = (rows["weight_kg"] / rows["length"] ** 3).where(rows["count"] == 1)
    lower, upper = condition[use.is_shareable(rows)].quantile([0.25, 0.75])
    reach = 1.5 * (upper - lower)
    return (condition < lower - reach) | (condition > upper + reach)


def _first_reasons(table: pd.DataFrame, use: SourceInUse, *, strict: bool) -> pd.Categorical:
    """Return each row's entry of REASONS, from its fault in reading and from the filters.

    If `strict`, a filter on a column that the table lacks is an error.
    """
    reasons = table["fault"].array.rename_categories({"": USED}).set_categories(REASONS)
    is_outside = ~filters.select(table, use.filters, use.source.aliases, strict=strict)
    reasons[filters.asked_for(table, use.filters, use.source.aliases)] = USED
    reasons[is_outside & (reasons != dataset.NOT_DATA)] = OUTSIDE
    return reasons


def _account(
    table: pd.DataFrame, reasons: pd.Categorical, rows: pd.DataFrame, use: SourceInUse
) -> Screened:
    """Count a table's rows by file and reason, and list the rejected ones inside the filters.

    Under the confidentiality rule, the rows of withheld years are dropped, along with anything that
    could reveal their number. That includes line numbers, and the count of rows outside the
    filters, which may be another stock's withheld rows.
    """
    account = table[["file", "line"]].assign(reason=reasons)
    if use.withheld is not None:
        account = account[use.is_shareable(table) & (reasons != OUTSIDE)]
    ledger = account.groupby(["file", "reason"], observed=False).size().reset_index(name="rows")
    ledger = ledger[(ledger["rows"] > 0) | (ledger["reason"] == USED)].astype(_AS_TEXT)
    rejected = account[~account["reason"].isin([USED, OUTSIDE])]
    rejected = rejected.astype(_AS_TEXT).sort_values(["file", "line"])
    if use.withheld is not None:
        uncounted = pd.DataFrame({"file": ledger["file"].unique(), "reason": UNCOUNTED})
        ledger = pd.concat([uncounted, ledger]).sort_values("file", kind="stable")
        rejected["line"] = np.nan
        rows = rows[use.is_shareable(rows)]
        # The bootstrap depends on how trips are numbered, so they are renumbered to remove any
        # trace of the withheld rows.
        for name in {"trip", "vessel"} & {*rows}:
            rows[name] = dataset.renumbered(rows[name])
    return Screened(rows, ledger, rejected)


def screen(use: SourceInUse) -> Screened:
    """Screen a source's lengths, and raise InputError for any question about the rows kept."""
    table = use.source.lengths
    assert table is not None
    reasons = _first_reasons(table, use, strict=True)
    if "n_group" in table:
        # `n_group` numbers the samples whose size the file repeats on every row. That size is taken
        # to apply to the rows that pass the filters, so their counts are scaled up to it.
        samples = table["n_group"]
        count = table["count"]
        inside = count.where(reasons != OUTSIDE).groupby(samples).transform("sum")
        scale = count.groupby(samples).transform("sum") / inside
        table = table.assign(count=count * scale.where((samples >= 0) & (inside > 0), 1))
    rows = table[reasons == USED]
    rows["step"] = _rounding_steps(rows, use)

    def without(is_rejected: pd.Series, reason: str) -> pd.DataFrame:
        """Record `reason` in `reasons` for the rejected rows, and return the other rows."""
        reasons[rows.index[is_rejected]] = reason
        return rows[~is_rejected]

    problems = Problems()
    with problems.gather():
        rows = rescale(rows, unit_factor(use.source, use.unit))
    with problems.gather():
        _require_one_kind(rows, use)
    with problems.gather():
        rows = without(_convert_types(rows, "length", use), NO_CONVERSION)
    problems.raise_any()
    # Questions about length classes or units come first, as the length range depends on them.
    if questions := dataset.remarks(rows, dataset.ASK):
        raise InputError(*questions)
    shortest, longest = use.settings.screening.length_range or (0, np.inf)
    rows = without((rows["length"] <= 0) | ~rows["length"].between(shortest, longest), OUT_OF_RANGE)
    if questions := hidden_groups.questions(rows, use.source, use.filters.where):
        raise InputError(*questions)
    if use.settings.means.expansion and rows["expansion"].notna().any():
        rows = without(~(rows["expansion"] > 0), NO_EXPANSION)
        rows["abundance"] *= rows["expansion"]
    if use.settings.screening.condition_factor and len(rows):
        rows = without(_outlying_condition(rows, use), CONDITION)
    if rows.empty:
        counts = (f"{reason}: {n:,}" for reason, n in sorted(Counter(reasons).items()))
        raise InputError.of("no_row_left", counts=", ".join(counts))
    return _account(table, reasons, rows, use)


def screen_series(use: SourceInUse) -> Screened:
    """Screen a source's yearly rows, dropping any mean lengths unless `use.gives_means`.

    A file of only catch, index or effort need not have the columns that the filters name.
    """
    table = use.source.series
    assert table is not None
    if use.source.is_by_fleet:
        # An assessment's catch and indices serve all of its fleets.
        use = replace(use, filters=Filters(years=use.filters.years))
    reasons = _first_reasons(table, use, strict=use.gives_means)
    rows = table[reasons == USED]
    if not use.chosen("species"):
        require_one_species([rows])
    if use.gives_means:
        rows = rescale(rows, unit_factor(use.source, use.unit))
        if _convert_types(rows, "mean_length", use).any():
            raise InputError.of("means_not_converted")
    else:
        rows = rows.drop(columns=["mean_length", "n"], errors="ignore")
    return _account(table, reasons, rows, use)


def _weigh_by_fish(samples: list[pd.DataFrame]) -> None:
    """Scale each source's `abundance` in place, so that it sums each year to the fish measured.

    Different surveys raise their samples on different scales, which cannot be added as they are.
    """
    years = pd.concat([rows["year"].drop_duplicates() for rows in samples])
    for rows in samples:
        is_unweighable = rows["count"].isna() & rows["year"].isin(years[years.duplicated()])
        if is_unweighable.any():
            raise InputError.of("overlap_without_sizes", year=rows["year"][is_unweighable].iloc[0])
        totals = rows.groupby("year")[["count", "abundance"]].transform("sum")
        rows["abundance"] *= (totals["count"] / totals["abundance"]).where(totals["count"] > 0, 1)


def pool_lengths(tables: list[pd.DataFrame], uses: list[SourceInUse]) -> pd.DataFrame:
    """Stack the screened lengths of some sources, given as one table for each of `uses`.

    If every source holds raised numbers, they are added as they are. Otherwise each source is
    weighted by its number of fish measured. `source_number` is a row's position in `tables`.
    """
    samples = [
        rows.assign(source_number=number, **dataset.marks(rows))
        for number, rows in enumerate(tables)
    ]
    if len(tables) > 1:
        if not all(use.chosen("species") for use in uses):
            require_one_species([rows for rows in samples if {"species", "species_code"} & {*rows}])
        if any(use.source.values != "raised" for use in uses):
            _weigh_by_fish(samples)
        # Each source numbers its trips and vessels from 0.
        for number, rows in enumerate(samples):
            for name in ("trip", "vessel"):
                rows[name] = np.where(rows[name] < 0, -1, rows[name] * len(samples) + number)
    return stack([rows.filter(_POOLED_COLUMNS) for rows in samples]).reset_index(drop=True)
