"""Recognise the formats of agencies and of other programs by their column names.

To add a format, add an entry to formats.toml. The ICES exchange files, DATRAS and InterCatch, mix
several kinds of record, and are first cut down to their records of lengths.
"""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from lbar.errors import InputError
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.containers.text import Records, TextSheet, ragged_row
from lbar.ingest.roles import positions_named, squash


class Format(BaseModel, extra="forbid"):
    """A known table format, as one entry of formats.toml describes it.

    `Format()`, with no name, is falsy and stands for a table of no known format. A role is what a
    column holds, such as "year" or "length".
    """

    name: str = ""
    # A header is of this format if each of these patterns matches one of its names, ignoring case
    # and punctuation.
    signs: list[str] = []
    # The column names to try for each role, in order of preference.
    columns: dict[str, list[str]] = {}
    unit: str | None = None
    length_type: str = ""
    # "lower" when lengths are the lower edges of classes.
    labels: str = ""
    # Whether the format lists even empty classes, so that a wider step between two class labels
    # always means a wider class.
    skips_no_class: bool = False
    # "counts" or "raised", if the format settles it.
    values: str = ""
    # For each code in the `length_code` column: the unit of the length, and the class width in mm.
    units_by_code: dict[str, str] = {}
    widths_by_code: dict[str, float] = {}
    # Whether each row is a fish, or several alike, so that a blank count is one.
    is_by_fish: bool = False
    # Whether only the names in `columns` are read. Otherwise other columns may fill some roles.
    is_closed: bool = False

    # The remaining fields are for tables of catch or indices. `plain_names` maps a pattern on a
    # column's name to words that lbar understands, such as "ct" to "catch (t)".
    plain_names: dict[str, str] = {}
    # What the rows of each fleet code hold, such as "catch". The key "" covers all other fleets.
    series_by_gear: dict[str, str] = {}
    # The reason shown to the analyst for not using the format's other columns of numbers.
    others: str = ""
    # A row with this text in a cell holds no catch or index, and is set aside.
    unused_label: str = ""

    def __bool__(self) -> bool:
        """Return whether this is a known format."""
        return bool(self.name)

    def plain(self, name: str) -> str:
        """Return a column's name as `plain_names` rewrites it, or unchanged if none matches."""
        for pattern, words in self.plain_names.items():
            if match := re.fullmatch(pattern, squash(name)):
                return match.expand(words)
        return name


FORMATS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
# Tables that look like length samples but are not. Each key is the code of the error message, and
# its patterns must all match names in the header.
_LOOKALIKES = {
    "synthesis_ages": ("lbinlow?", "lbinhi(gh)?"),
    "datras_ages": ("lngtclass?|lengthclass", "canoatlngt|noatalk"),
    "medits_ages": ("lengthclass", "otolithsampled"),
    "synthesis_fits": ("bin", "obs", "exp", "pearson"),
}


def format_of(names: Sequence[str], kind: str) -> Format:
    """Return a header's format among those of one kind: "lengths", "ages" or "series"."""
    for entry in FORMATS[kind]:
        if all(positions_named(names, sign) for sign in entry["signs"]):
            return Format(**entry)
    return Format()


def refuse_lookalikes(names: Sequence[str]) -> None:
    """Refuse a table that would pass for a sample of lengths, and is not."""
    for code, signs in _LOOKALIKES.items():
        if all(positions_named(names, sign) for sign in signs):
            raise InputError.of(code)


# A DATRAS exchange file has records of hauls (HH), lengths (HL) and ages (CA). Each kind has its
# own header row, which starts with one of these.
_HEADER_STARTS = ("recordtype", "recordheader")
# The columns that together identify a haul.
_HAUL_KEYS = (
    "survey", "year", "quarter", "country", "ship", "platform", "gear", "stno", "stationname",
    "haulno", "haulnumber",
)  # fmt: skip
# An InterCatch file has no header. Its SD records hold the numbers at length or at age, and these
# are their first fields.
_INTERCATCH_FIELDS = (
    "RecordType Country Year SeasonType Season Fleet AreaType FishingArea DepthRange Species Stock "
    "CatchCategory ReportingCategory Sex CANUMtype AgeLength PlusGroup SampledCatch "
    "NumSamplesLngt NumLngtMeas NumSamplesAge NumAgeMeas unitMeanWeight unitCANUM UnitAgeOrLength "
    "UnitMeanLength Maturity NumberCaught"
)


def _datras_rows(sheet: TextSheet, kind: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Yield each DATRAS record of one kind, with its line and the header above it."""
    header: list[str] = []
    for line, row in sheet.records():
        first = squash("".join(row[:1]))
        if first == kind:
            if len(row) < len(header) or any(row[len(header) :]):
                raise InputError(ragged_row(line, len(row), len(header)))
            yield line, row[: len(header)], header
        elif first in _HEADER_STARTS:
            header = [name.strip() for name in row if name.strip()]


def _datras_records(sheet: TextSheet) -> Records:
    """Yield a header, and then the lengths (HL), each followed by the columns of its haul (HH)."""
    first_line, _, names = next(_datras_rows(sheet, "hl"), (0, [], []))
    if not first_line:
        raise InputError.of("no_datras_lengths")
    positions = {squash(name): at for at, name in enumerate(names)}
    hauls = {}
    added_names = []
    keys = []
    for _, row, header in _datras_rows(sheet, "hh"):
        cells = dict(zip(map(squash, header), row, strict=True))
        added_names = [name for name in header if squash(name) not in positions]
        keys = [key for key in _HAUL_KEYS if key in cells and key in positions]
        haul = tuple(cells[key].strip() for key in keys)
        hauls[haul] = [cells[squash(name)] for name in added_names]
    yield first_line - 1, names + added_names
    for line, row, header in _datras_rows(sheet, "hl"):
        if header != names:
            raise InputError.of("datras_columns_change", line=line)
        haul = tuple([row[positions[key]].strip() for key in keys])
        yield line, row + hauls.get(haul, [""] * len(added_names))


def _intercatch_records(sheet: TextSheet) -> Records:
    """Yield a header, and then the SD records that are by length and not by age."""
    names = _INTERCATCH_FIELDS.split()
    yield 0, names
    has_lengths = False
    for line, row in sheet.records():
        if row and row[0].strip().upper() == "SD":
            if len(row) < len(names):
                raise InputError.of("intercatch_line_short", line=line)
            if row[names.index("CANUMtype")].strip().casefold() == "lngt":
                has_lengths = True
                yield line, row[: len(names)]
    if not has_lengths:
        raise InputError.of("no_intercatch_lengths")


def length_records(sheet: Sheet) -> Sheet:
    """Return the records of lengths in an ICES exchange file, and any other sheet as it is."""
    # Each line starts with its kind of record.
    kinds = [row[0].upper() for row in sheet.head if len(row) > 5]
    if not isinstance(sheet, TextSheet) or len(kinds) < 2:
        return sheet
    if set(kinds) <= {"HH", "HL", "CA"}:
        raise InputError.of("datras_without_header")
    if squash(kinds[0]) in _HEADER_STARTS and kinds[1] in ("HH", "HL", "CA"):
        pick, description = _datras_records, "HL, with the HH records of their hauls"
    elif set(kinds) <= {"HI", "SI", "SD"}:
        pick, description = _intercatch_records, "SD, by length"
    else:
        return sheet
    lengths = replace(sheet, pick_records=partial(pick, sheet))
    lengths.detected["records read"] = description
    return lengths
