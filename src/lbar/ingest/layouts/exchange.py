"""ICES exchange files, in which each line starts with its kind of record."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Body, Sheet
from lbar.ingest.containers.text import TextSheet, ragged_row

Records = Iterator[tuple[int, list[str]]]
_KIND = ("recordtype", "recordheader")
_HAUL = (
    "survey", "year", "quarter", "country", "ship", "platform", "gear", "stno", "stationname",
    "haulno", "haulnumber",
)  # fmt: skip
# An InterCatch file has no header. These are the first fields of its SD records.
_SPECIES_DATA = (
    "RecordType Country Year SeasonType Season Fleet AreaType FishingArea DepthRange Species Stock "
    "CatchCategory ReportingCategory Sex CANUMtype AgeLength PlusGroup SampledCatch "
    "NumSamplesLngt NumLngtMeas NumSamplesAge NumAgeMeas unitMeanWeight unitCANUM UnitAgeOrLength "
    "UnitMeanLength Maturity NumberCaught"
)


class _RecordSection(TextSheet):
    """One kind of record, under its header."""

    def __init__(self, whole: TextSheet, pick: Callable[[TextSheet], Records], about: str) -> None:
        super().__init__(whole.path, whole.encoding, whole.separator)
        self.whole, self.pick = whole, pick
        self.detected["records read"] = about

    def records(self, strict: bool) -> Records:
        return self.pick(self.whole)

    def body(self, header: int, positions: Sequence[int]) -> Body:
        return self._careful_body(header, positions)


def _of_kind(sheet: TextSheet, kind: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each record of one kind, with its line and the header above it."""
    header: list[str] = []
    for line, row in sheet.records(strict=True):
        first = row[0].strip().upper() if row else ""
        if first == kind:
            if len(row) < len(header) or any(row[len(header) :]):
                raise InputError(ragged_row(line, len(row), len(header)))
            yield line, row[: len(header)], header
        elif len(first) > 2 and roles.squash(first) in _KIND:
            header = [cell.strip() for cell in row[: max(i for i, c in enumerate(row) if c) + 1]]


def _datras(sheet: TextSheet) -> Callable[[TextSheet], Records]:
    """HL records, each followed by the columns of its haul's HH record."""
    first = next(_of_kind(sheet, "HL"), None)
    if first is None:
        raise InputError.of("no_datras_lengths")
    start, _, names = first
    keys = [roles.squash(name) for name in names]
    hauls: dict[tuple[str, ...], list[str]] = {}
    added: list[str] = []
    shared: list[int] = []
    for _, row, header in _of_kind(sheet, "HH"):
        fields = {roles.squash(name): cell for name, cell in zip(header, row, strict=True)}
        if not hauls:
            added = [name for name in header if roles.squash(name) not in keys]
            shared = [at for at, key in enumerate(keys) if key in _HAUL and key in fields]
        haul = tuple(fields.get(keys[at], "").strip() for at in shared)
        hauls[haul] = [fields.get(roles.squash(name), "") for name in added]

    def pick(whole: TextSheet) -> Records:
        yield start - 1, names + added
        for line, row, header in _of_kind(whole, "HL"):
            if header != names:
                raise InputError.of("datras_columns_change", line=line)
            yield (
                line,
                row + hauls.get(tuple([row[at].strip() for at in shared]), [""] * len(added)),
            )

    return pick


def _intercatch(sheet: TextSheet) -> Records:
    names, is_empty = _SPECIES_DATA.split(), True
    yield 0, names
    for line, row in sheet.records(strict=True):
        if row and row[0].strip().upper() == "SD":
            if len(row) < len(names):
                raise InputError.of("intercatch_line_short", line=line)
            if row[names.index("CANUMtype")].strip().casefold() == "lngt":
                is_empty = False
                yield line, row[: len(names)]
    if is_empty:
        raise InputError.of("no_intercatch_lengths")


def length_records(sheet: Sheet) -> Sheet:
    """The records of lengths in an exchange file. Any other sheet is returned as it is."""
    rows = [row for row in sheet.head if len(row) > 5]
    if not isinstance(sheet, TextSheet) or len(rows) < 2:
        return sheet
    kinds = {row[0].upper() for row in rows}
    if roles.squash(rows[0][0]) in _KIND and rows[1][0].upper() in ("HH", "HL", "CA"):
        return _RecordSection(sheet, _datras(sheet), "HL, with the HH records of their hauls")
    if kinds <= {"HI", "SI", "SD"}:
        return _RecordSection(sheet, _intercatch, "SD, by length")
    if kinds <= {"HH", "HL", "CA"}:
        raise InputError.of("datras_without_header")
    return sheet
