"""Formats that are a set of column names. A new one is a row here.

ICES exchange files, in which each line starts with its kind of record.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Body, Sheet
from lbar.ingest.containers.text import TextSheet, ragged_row


@dataclass(frozen=True)
class Format:
    """`signs` are patterns that its names must all meet. A role lists its names by preference."""

    name: str
    signs: tuple[str, ...]
    columns: Mapping[str, str]
    unit: str | None = None
    length_type: str = ""
    # "lower" when lengths are the lower edges of classes.
    labels: str = ""
    values: str = ""
    # For each code in the role `length_code`: the unit of the row's length, and its class in mm.
    length_codes: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    # Whether each row is a fish, or several alike, so that a blank count is one.
    is_by_fish: bool = False
    # Whether its names are the only ones read.
    is_closed: bool = False

    def positions(self, header: Sequence[str]) -> dict[str, int]:
        found = {}
        for role, names in self.columns.items():
            places = (roles.position(header, name) for name in names.split())
            if (at := next((at for at in places if at is not None), None)) is not None:
                found[role] = at
        return found


TIP = {
    "year": "YEAR",
    "date": "INTERVIEW_DATE",
    "length": "LENGTH1_MM",
    "raw_length": "LENGTH1",
    "length_unit": "LENGTH_UNIT1",
    "length_type": "LENGTH_TYPE1",
    "count": "QUANTITY",
    "weight": "OBS_WEIGHT_KG",
    "species": "OBS_STANDARD_SPECIES_NAME",
    "species_code": "OBS_STANDARD_SPECIES_CODE",
    "gear": "LAND_STANDARD_GEAR_NAME",
    "fallback_gear": "STANDARDGEARNAME_1",
    "area": "STATE_LANDED",
    "subarea": "COUNTY_LANDED",
    "sector": "FISHING_MODE",
    "sex": "SEX_NAME",
    "trip": "ID",
    "vessel": "VESSEL_ID",
    "sample": "SAMPLE_ID",
    "record": "OBS_ID",
}
_MRIP = {
    "year": "year",
    "month": "month",
    "length": "lngth",
    "imputed": "lngth_imp",
    "expansion": "wp_size",
    "species": "common",
    "species_code": "sp_code",
    "area": "st",
    "sector": "mode_fx",
    "trip": "id_code",
}
_PACFIN = {
    "year": "SAMPLE_YEAR",
    "month": "SAMPLE_MONTH",
    "day": "SAMPLE_DAY",
    "length": "FISH_LENGTH",
    "length_unit": "FISH_LENGTH_UNITS",
    "length_type": "FISH_LENGTH_TYPE_CODE FISH_LENGTH_TYPE",
    "count": "OBSERVED_FREQUENCY FREQ",
    "species": "PACFIN_SPECIES_COMMON_NAME",
    "species_code": "PACFIN_SPECIES_CODE SPID",
    "gear": "PACFIN_GEAR_CODE GRID",
    "area": "AGENCY_CODE SOURCE_AGID",
    "subarea": "PACFIN_PORT_CODE PCID",
    "sex": "SEX_CODE",
    "trip": "SAMPLE_NUMBER SAMPLE_NO SAMPLE_ID",
    "vessel": "VESSEL_ID VESSEL_NUM DRVID",
    "record": "FISH_ID",
}
_DATRAS_HAUL = {
    "year": "Year",
    "quarter": "Quarter",
    "country": "Country",
    "ship": "Ship Platform",
    "station": "StNo StationName",
    "trip": "HaulNo HaulNumber",
    "length": "LngtClass LngtClas LengthClass",
    "species": "ScientificName_WoRMS Species ScientificName SpeciesName SpecCode SpeciesCode",
    "species_code": "ValidAphiaID AphiaID SpecCode SpeciesCode",
    "sex": "Sex SpeciesSex",
}
_DATRAS = _DATRAS_HAUL | {
    "length_code": "LngtCode LengthCode",
    "count": "HLNoAtLngt NumberAtLength",
    "expansion": "SubFactor SubsamplingFactor",
    "measured": "NoMeas SubsampledNumber",
    "fraction": "CatIdentifier SpeciesCategory",
    "validity": "SpecVal SpeciesValidity",
    "haul_validity": "HaulVal HaulValidity",
    "data_type": "DataType",
    "minutes": "HaulDur HaulDuration",
}
_MEDITS = {
    "year": "YEAR",
    "country": "COUNTRY",
    "ship": "VESSEL",
    "station": "AREA",
    "area": "AREA",
    "trip": "HAUL_NUMBER",
    "genus": "GENUS",
    "species": "SPECIES",
    "length": "LENGTH_CLASS",
    "length_code": "LENGTH_CLASSES_CODE",
    "count": "NUMBER_OF_INDIVIDUALS_IN_THE_LENGTH_CLASS_AND_MATURITY_STAGE",
    "whole_weight": "WEIGHT_OF_THE_FRACTION",
    "sample_weight": "WEIGHT_OF_THE_SAMPLE_MEASURED",
}
_ICCAT = {
    "year": "YearC",
    "length": "ClassFrq",
    "width": "SzInterval",
    "label_kind": "ClassLimit",
    "length_type": "FreqTypeCode",
    "count": "Nr",
    "species_code": "SpeciesCode",
    "gear": "GearGrpCode GearCode",
}
_IOTC = {
    "year": "Year",
    "month": "MonthStart",
    "first_class": "FirstClassLow",
    "width": "SizeInterval",
    "length_type": "MeasureType MEASURE_TYPE_CODE",
    "species": "Species",
    "species_code": "SPECIES_CODE",
    "gear": "Gear GEAR_CODE",
    "area": "Grid FISHING_GROUND_CODE",
}
_INTERCATCH = {
    "year": "Year",
    "country": "Country",
    "quarter": "Season",
    "gear": "Fleet",
    "area": "FishingArea",
    "fraction": "CatchCategory",
    "species": "Species",
    "length": "AgeLength",
    "length_unit": "UnitAgeOrLength",
    "count": "NumberCaught",
    "multiplier": "unitCANUM",
    "n": "NumLngtMeas",
}
_LENGTH_CLASS = "lngtclass?|lengthclass"

FORMATS = (
    Format("tip", ("length1(mm)?",), TIP, is_by_fish=True, is_closed=True),
    Format(
        "mrip",
        ("year", "lngth", "idcode|spcode|lngthimp|wpsize"),
        _MRIP,
        "mm",
        "fork",
        is_by_fish=True,
        is_closed=True,
    ),
    Format(
        "PacFIN", ("fishlength", "sampleyear", "pacfin.*|spid|agencycode"), _PACFIN, is_by_fish=True
    ),
    Format(
        "DATRAS",
        (_LENGTH_CLASS, "lngtcode|lengthcode", "hlnoatlngt|numberatlength"),
        _DATRAS,
        "cm",
        labels="lower",
        values="counts",
        length_codes={
            ".": ("mm", 1),
            "0": ("mm", 5),
            "1": ("cm", 10),
            "2": ("cm", 20),
            "5": ("cm", 50),
        },
    ),
    Format(
        "DATRAS, numbers per hour",
        (_LENGTH_CLASS, "cpuenumberperhour"),
        _DATRAS_HAUL | {"count": "CPUE_number_per_hour"},
        "mm",
        labels="lower",
        values="raised",
    ),
    Format(
        "MEDITS",
        ("lengthclass", "lengthclassescode", "numberofindividualsinthelengthclassandmaturitystage"),
        _MEDITS,
        "mm",
        labels="lower",
        length_codes={"m": ("mm", 1), "0": ("mm", 5), "1": ("mm", 10)},
    ),
    Format("ICCAT", ("classfrq", "nr", "szinterval"), _ICCAT, labels="lower"),
    Format("IOTC", ("firstclasslow", "sizeinterval", r"[ct]0*1"), _IOTC, labels="lower"),
    Format(
        "InterCatch",
        ("agelength", "numbercaught", "unitcanum", "canumtype"),
        _INTERCATCH,
        labels="lower",
        values="raised",
    ),
)


@dataclass(frozen=True)
class SeriesFormat:
    """A table of catch or indices. `names` puts its headers, as patterns, in lbar's own words.

    `series_by_gear` gives what each fleet's rows hold, with "" for any other fleet.
    """

    name: str
    signs: tuple[str, ...]
    names: Mapping[str, str]
    series_by_gear: Mapping[str, str] = field(default_factory=dict)
    # Why its other columns of numbers are not used.
    others: str = ""
    # A column, and the value that marks a row as no catch or index.
    marks: tuple[str, str] = ("", "")

    def plain(self, name: str) -> str:
        key = roles.squash(name)
        found = (re.fullmatch(pattern, key) for pattern in self.names)
        return next((one.expand(self.names[one.re.pattern]) for one in found if one), name)


SERIES_FORMATS = (
    SeriesFormat(
        "CMSY",
        ("yr", "ct", "bt"),
        {"ct": "catch (t)", "bt": "biomass index"},
        others="no part of the format",
    ),
    SeriesFormat(
        "SPiCT",
        ("timestart", "timeend", "fleet", "obs"),
        {"timestart": "year", "obs": "value"},
        {"1": "catch", "999": "effort", "": "biomass index"},
        "no catch or index",
    ),
    SeriesFormat(
        "SPiCT",
        (r"time[ci]\d*", r"obs[ci]\d*"),
        {
            r"time[cie]\d*": "year",
            "obsc": "catch",
            r"obsi(\d*)": r"biomass CPUE \1",
            "obse": "effort",
        },
        others="no catch or index",
    ),
    SeriesFormat(
        "Stock Synthesis catch",
        ("year|yr", "seas(on)?", "fleet", "catch", "catchse"),
        {"catchse": "catch log SE"},
    ),
    SeriesFormat(
        "Stock Synthesis indices",
        ("year|yr", "seas(on)?|month", "index|fleet", "obs", "selog|stderr|se"),
        {"index": "fleet", "obs": "index", "selog|stderr|se": "index log SE"},
    ),
    SeriesFormat(
        "sdmTMB index",
        ("est", "logest", "se"),
        {"est": "index", "se": "index log SE"},
        others="no catch or index",
    ),
    SeriesFormat(
        "VAST index",
        ("estimate", "stderrorforlnestimate"),
        {"estimate": "index", "time": "year"},
        others="no catch or index",
    ),
    SeriesFormat(
        "VAST index",
        ("estimatemetrictons", "sdlog"),
        {"estimatemetrictons": "index (t)", "unit": "label"},
        others="no catch or index",
    ),
    SeriesFormat(
        "SS-DL indices", ("year", "fleet", "index", "cv", "label"), {}, marks=("label", "RSS")
    ),
    SeriesFormat(
        "ICES summary table",
        ("year", "high(ssb|stocksize)|(ssb|stocksize)high", "catches|landings"),
        {
            "catcheslandingsunits": "catch unit",
            "(ibc|unallocated)(removals)?": r"\1 removals",
            "officiallandings": "official figures",
        },
        others="the assessment's output (name any biomass index among them as `index`)",
    ),
)
# Tables that would pass for samples of lengths, and are not.
_REFUSED = {
    (
        "lbinlow?",
        "lbinhi(gh)?",
    ): "These are Stock Synthesis age compositions. Give the table of length "
    "compositions, or the model's data file.",
    (_LENGTH_CLASS, "canoatlngt|noatalk"): "These are DATRAS CA records, of fish picked by length "
    "for ageing. Give the HL records, or the whole exchange file.",
    ("lengthclass", "otolithsampled"): "This is a MEDITS TE file, of fish picked by length. Give "
    "the TC file.",
    ("bin", "obs", "exp", "pearson"): "These are Stock Synthesis's fits to compositions. Give the "
    "model's data file.",
}


def _fits(signs: Sequence[str], names: Sequence[str]) -> bool:
    return all(any(re.fullmatch(sign, name) for name in names) for sign in signs)


def format_of(header: Sequence[str]) -> Format | None:
    names = [roles.squash(cell) for cell in header]
    return next((one for one in FORMATS if _fits(one.signs, names)), None)


def series_format_of(header: Sequence[str]) -> SeriesFormat | None:
    names = [roles.squash(cell) for cell in header]
    return next((one for one in SERIES_FORMATS if _fits(one.signs, names)), None)


def refuse_lookalikes(header: Sequence[str]) -> None:
    names = [roles.squash(cell) for cell in header]
    for signs, problem in _REFUSED.items():
        if _fits(signs, names):
            raise InputError(problem)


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
