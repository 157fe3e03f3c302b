"""The formats of agencies and of other programs that lbar knows by their column names.

To add a format, add an entry to FORMATS (lengths) or SERIES_FORMATS (catch and indices). Its
`signs` are patterns, each of which some name in the header must match, ignoring case, spaces and
punctuation. The ICES exchange files, DATRAS and InterCatch, mix several kinds of record, and are
first cut down to their records of lengths.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.containers.text import Records, TextSheet, ragged_row


@dataclass(frozen=True)
class Format:
    """A table of lengths. `columns` lists each role's names, split by spaces, the best first."""

    name: str
    signs: tuple[str, ...]
    columns: dict[str, str]
    unit: str | None = None
    length_type: str = ""
    # "lower" when lengths are the lower edges of classes.
    labels: str = ""
    # "counts" or "raised", if the format settles it.
    values: str = ""
    # For each code in the role `length_code`: the unit of the row's length, and its class in mm.
    length_codes: dict[str, tuple[str, float]] = field(default_factory=dict)
    # Whether each row is a fish, or several alike, so that a blank count is one.
    is_by_fish: bool = False
    # Whether its names are the only ones read.
    is_closed: bool = False

    def positions(self, header: Sequence[str]) -> dict[str, int]:
        """Return the position of each role's column, for those that a header has."""
        positions = {}
        for role, names in self.columns.items():
            for name in names.split():
                at = roles.position(header, name)
                if at is not None:
                    positions[role] = at
                    break
        return positions


# NOAA's Trip Interview Program.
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
    names: dict[str, str]
    series_by_gear: dict[str, str] = field(default_factory=dict)
    # Why its other columns of numbers are not used.
    others: str = ""
    # A column, and the value that marks a row as no catch or index.
    marks: tuple[str, str] = ("", "")

    def plain(self, name: str) -> str:
        """Return a header in lbar's own words."""
        for pattern, words in self.names.items():
            if match := re.fullmatch(pattern, roles.squash(name)):
                return match.expand(words)
        return name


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
# The tables that would pass for samples of lengths and are not, by the code of their refusal.
_LOOKALIKES = {
    "synthesis_ages": ("lbinlow?", "lbinhi(gh)?"),
    "datras_ages": (_LENGTH_CLASS, "canoatlngt|noatalk"),
    "medits_ages": ("lengthclass", "otolithsampled"),
    "synthesis_fits": ("bin", "obs", "exp", "pearson"),
}


def _fits(signs: Sequence[str], header: Sequence[str]) -> bool:
    names = list(map(roles.squash, header))
    return all(any(map(re.compile(sign).fullmatch, names)) for sign in signs)


def format_of(header: Sequence[str]) -> Format | None:
    """Return the format of a table of lengths, if it is a known one."""
    return next((known for known in FORMATS if _fits(known.signs, header)), None)


def series_format_of(header: Sequence[str]) -> SeriesFormat | None:
    """Return the format of a table of catch or indices, if it is a known one."""
    return next((known for known in SERIES_FORMATS if _fits(known.signs, header)), None)


def refuse_lookalikes(header: Sequence[str]) -> None:
    """Refuse a table that would pass for a sample of lengths, and is not."""
    for code, signs in _LOOKALIKES.items():
        if _fits(signs, header):
            raise InputError.of(code)


# In a DATRAS exchange file, a header row starts with one of these.
_HEADER_STARTS = ("recordtype", "recordheader")
# The columns that together identify a haul.
_HAUL_KEY = "survey|year|quarter|country|ship|platform|gear|stno|stationname|haulno|haulnumber"
# An InterCatch file has no header. These are the first fields of its SD records.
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
        first = row[0].strip().upper() if row else ""
        if first == kind:
            if len(row) < len(header) or any(row[len(header) :]):
                raise InputError(ragged_row(line, len(row), len(header)))
            yield line, row[: len(header)], header
        elif roles.squash(first) in _HEADER_STARTS:
            header = list(map(str.strip, row))
            while not header[-1]:
                header.pop()


def _datras_records(sheet: TextSheet) -> Callable[[], Records]:
    """Return a reader of the lengths (HL), each followed by the columns of its haul (HH)."""
    first_line, _, names = next(_datras_rows(sheet, "HL"), (0, [], []))
    if not first_line:
        raise InputError.of("no_datras_lengths")
    keys = list(map(roles.squash, names))
    hauls: dict[tuple[str, ...], list[str]] = {}
    added_names = []
    key_positions = []
    for _, row, header in _datras_rows(sheet, "HH"):
        cells = dict(zip(map(roles.squash, header), row, strict=True))
        if not hauls:
            added_names = [name for name in header if roles.squash(name) not in keys]
            key_positions = [
                at for at, key in enumerate(keys) if key in cells and re.fullmatch(_HAUL_KEY, key)
            ]
        haul = tuple(cells.get(keys[at], "").strip() for at in key_positions)
        hauls[haul] = [cells.get(roles.squash(name), "") for name in added_names]

    def records() -> Records:
        yield first_line - 1, names + added_names
        for line, row, header in _datras_rows(sheet, "HL"):
            if header != names:
                raise InputError.of("datras_columns_change", line=line)
            haul = tuple([row[at].strip() for at in key_positions])
            yield line, row + hauls.get(haul, [""] * len(added_names))

    return records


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
    if roles.squash(kinds[0]) in _HEADER_STARTS and kinds[1] in ("HH", "HL", "CA"):
        lengths = replace(sheet, pick_records=_datras_records(sheet))
        lengths.detected["records read"] = "HL, with the HH records of their hauls"
        return lengths
    if set(kinds) <= {"HI", "SI", "SD"}:
        lengths = replace(sheet, pick_records=partial(_intercatch_records, sheet))
        lengths.detected["records read"] = "SD, by length"
        return lengths
    if set(kinds) <= {"HH", "HL", "CA"}:
        raise InputError.of("datras_without_header")
    return sheet
