"""What each column is for, from its name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from lbar import units
from lbar.errors import InputError, suggest

_LENGTH_UNIT = "|".join(units.UNIT_SPELLINGS[unit] for unit in units.MILLIMETRES)
_WEIGHT_UNIT = "|".join(units.UNIT_SPELLINGS[unit] for unit in units.KILOGRAMS)
_TYPE = "fork|total|standard|carapace|precaudal"
_LENGTH = (
    rf"(?:(?P<type>{_TYPE})?(?:length|lngth|lgth|len|size)|(?P<short>fl|tl|sl|cl|cfl|pcl))"
    r"(?P<after>fl|tl|sl)?"
)
_CLASS = r"(?P<binned>class|bin|group|interval|mid(?:point)?|lower(?:edge|bound)?)s?"
_IN_UNIT = rf"(?:(?:in)??(?P<unit>{_LENGTH_UNIT}))?"

# Patterns on a name with its case, spaces and punctuation removed.
GENERIC = {
    "year": r"(sample|sampling|fishing|catch|survey)?(year|yr)s?|yyyy",
    "date": (
        r"(sample|sampling|interview|landing|haul|set|catch|trip|obs|survey)?date(time|sampled)?"
    ),
    "month": r"month|mon",
    "day": r"day",
    "length": rf"(?:(?:fish|obs)?{_LENGTH})?(?:{_CLASS})?(?<=.){_IN_UNIT}",
    "length_unit": r"(length|len)?units?",
    "length_type": r"(length|len|measurement)type",
    "count": (
        r"count|number|freq(uency)?|quantity|qty|num|numlen|hlnoatlngt|(n|no|num|number)(of)?fish|fishcount"
        r"|(numbers?|n|no)atlength|numbers|counts|prop(ortion)?s?|percent|raised(numbers?)?"
    ),
    "expansion": r"(expansion|raising|sampling)(factor|weight)|expansion",
    "weight": rf"(?:fish|body|whole)?(?:weight|wt|wgt)(?P<unit>{_WEIGHT_UNIT})?",
    "species": r"species(name)?|common(name)?|spp?|scientificname|sciname|taxon|stock",
    "species_code": r"(species|spp?)(code|id)|itis(code)?",
    "gear": r"gear(name|type|code)?|fleet|metier",
    "area": r"area(name|code)?|region|state|island|zone",
    "subarea": r"subarea|county",
    "sector": r"sector|fishingmode",
    "sex": r"sex(name|code)?",
    "trip": r"(trip|interview)(id|no|num|number|code)?",
    "vessel": r"(vessel|boat)(id|name|no|number|code)?",
    "sample": r"(sample|haul|set)(id|no|num|number)?",
    "record": r"(record|obs|observation|fish|specimen)id",
    "mean_length": rf"(?:(?:mean|avg|average){_LENGTH}|lengthmean|lbar|lmean|ml|mean){_IN_UNIT}",
    "n": r"n|ss|samplesizes?|nsamp(les?)?|(n|no|number|fish)(measured|sampled)",
    "index": r"(abundance)?index|[cwn]pue|catchrate",
    "index_cv": r"(index|cpue)?cv|cv(index|cpue)",
    "effort": r"(fishing)?effort",
    "catch": r"catch|landings",
    "f": r"f|ffull|fbar",
    "relative_f": r"relativef|ffmsy",
}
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
MRIP = {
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
CATEGORIES = ("species", "species_code", "gear", "area", "subarea", "sector", "sex")
# A wrong pick among these would change the numbers unseen, so two candidates are an error.
_MUST_BE_UNIQUE = {
    "year", "date", "length", "count", "expansion", "mean_length", "n", "index", "index_cv",
    "effort", "catch", "f", "relative_f",
}  # fmt: skip
_IDENTIFYING = re.compile(
    r"vessel|boat|licen[cs]e|permit|dealer|agent|user|captain|skipper|owner|fisher(?!y|ies)|ticket"
    r"|checker|comment|vtr|phone|email|address|zip$|(observer|sampler)(id|name)?$|(created|modified)by"
)


def squash(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).casefold())


def is_identifying(name: str) -> bool:
    return bool(_IDENTIFYING.search(squash(name)))


def position(header: Sequence[str], name: str) -> int | None:
    exact = [i for i, cell in enumerate(header) if cell == name]
    found = exact or [i for i, cell in enumerate(header) if squash(cell) == squash(name) != ""]
    if len(found) > 1:
        raise InputError(f"Two columns are named {name!r}. Rename or remove one.")
    return found[0] if found else None


def require_position(header: Sequence[str], name: str) -> int:
    if (found := position(header, name)) is None:
        raise InputError(f"There is no column {name!r}. {suggest(name, header)}")
    return found


def candidates(header: Sequence[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for i, name in enumerate(map(squash, header)):
        role = next(
            (role for role, pattern in GENERIC.items() if re.fullmatch(pattern, name)), None
        )
        if role:
            found.setdefault(role, []).append(i)
    return found


def pick(header: Sequence[str], role: str, options: list[int]) -> int:
    if len(options) > 1 and role in _MUST_BE_UNIQUE:
        names = " and ".join(repr(header[i]) for i in options)
        raise InputError(
            f"Columns {names} could each be the {role}. Choose one with `columns: {{{role}: NAME}}`"
            f" or --column {role}=NAME."
        )
    return options[0]


def stated(name: str, role: str) -> dict[str, str]:
    """The `unit`, length `type` and class marker (`binned`) that a column's name states."""
    match = re.fullmatch(GENERIC[role], squash(name))
    parts = {key: value for key, value in (match.groupdict() if match else {}).items() if value}
    if suffix := re.search(rf"[\W_]({_LENGTH_UNIT}|{_WEIGHT_UNIT})\W*$", name.casefold()):
        parts["unit"] = suffix[1]
    unit = units.parse_unit(parts.get("unit", "")) or ""
    is_apt = unit in (units.KILOGRAMS if role == "weight" else units.MILLIMETRES)
    kind = units.length_type_name(
        parts.get("type") or parts.get("short") or parts.get("after") or ""
    )
    return {"unit": unit if is_apt else "", "type": kind, "binned": parts.get("binned", "")}
