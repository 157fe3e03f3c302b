"""What each column is for, from its name."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

from lbar import units
from lbar.errors import InputError, suggest
from lbar.ingest import vocabulary
from lbar.ingest.vocabulary import LENGTH_UNIT, WEIGHT_UNIT
from lbar.messages import Message, flag, joined, quoted, say

_TYPE = "fork|total|standard|carapace|precaudal"
_LENGTH = (
    rf"(?:(?P<type>{_TYPE})?(?:length|lngth|lgth|len|size)|(?P<short>fl|tl|sl|cl|cfl|pcl))"
    r"(?P<after>fl|tl|sl)?"
)
_CLASS = r"(?P<binned>class|bin|group|interval|mid(?:point)?|lower(?:edge|bound)?)s?"
_IN_UNIT = rf"(?:(?:in)??(?P<unit>{LENGTH_UNIT}))?"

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
        r"count|number|freq(uency)?|quantity|qty|num|numlen|(hl|ca)noatlngt|noatalk|(n|no|num|number)(of)?fish|fishcount"
        r"|(numbers?|n|no)atlength|numbers|counts|prop(ortion)?s?|percent|raised(numbers?)?"
    ),
    "expansion": r"(expansion|raising|sampling)(factor|weight)|expansion",
    "weight": rf"(?:fish|body|whole)?(?:weight|wt|wgt)(?P<unit>{WEIGHT_UNIT})?",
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
CATEGORIES = ("species", "species_code", "gear", "area", "subarea", "sector", "sex")
# A wrong pick among these would change the numbers unseen, so two candidates are an error.
_MUST_BE_UNIQUE = {
    "year", "date", "length", "count", "expansion", "mean_length", "n", "effort", "f",
    "relative_f", "age", "maturity",
}  # fmt: skip
_IDENTIFYING = re.compile(
    r"vessel|boat|licen[cs]e|permit|dealer|agent|user|captain|skipper|owner|fisher(?!y|ies)|ticket"
    r"|checker|comment|vtr|phone|email|address|zip$|(observer|sampler)(id|name)?$|(created|modified)by"
)


@functools.lru_cache(4096)
def squash(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).casefold())


def is_identifying(name: str) -> bool:
    return bool(_IDENTIFYING.search(squash(name)))


def position(header: Sequence[str], name: str) -> int | None:
    exact = [i for i, cell in enumerate(header) if cell == name]
    found = exact or [i for i, cell in enumerate(header) if squash(cell) == squash(name) != ""]
    if len(found) > 1:
        raise InputError.of("column_repeated", name=name)
    return found[0] if found else None


def unnamed(at: int) -> str:
    """What a column with no name is called in messages and settings."""
    return f"column {at + 1}"


def require_position(header: Sequence[str], name: str) -> int:
    names = [cell or unnamed(at) for at, cell in enumerate(header)]
    if (found := position(names, name)) is None:
        raise InputError.of("no_such_column", name=name, near=suggest(name, header))
    return found


@functools.lru_cache(4096)
def _role_of(name: str, *, is_usual: bool) -> str | None:
    if len(name) > 70 or name[:1].isdigit() or not name:
        return None
    patterns = GENERIC if is_usual else vocabulary.OTHER_NAMES
    return next((role for role, pattern in patterns.items() if re.fullmatch(pattern, name)), None)


def candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns that have one of a role's usual names."""
    found: dict[str, list[int]] = {}
    for i, name in enumerate(map(squash, header)):
        if role := _role_of(name, is_usual=True):
            found.setdefault(role, []).append(i)
    return found


def other_candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns that have a less usual name, for the roles that no usual name fills."""
    usual, names = candidates(header), [squash(cell) for cell in header]
    taken = {at for places in usual.values() for at in places}
    found: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        is_longitude = name == "longitud" and "latitud" in names
        role = None if i in taken or is_longitude else _role_of(name, is_usual=False)
        if role and role not in usual and not (role == "year" and "date" in usual):
            found.setdefault(role, []).append(i)
    return found


def any_candidates(header: Sequence[str]) -> dict[str, list[int]]:
    return candidates(header) | other_candidates(header)


def mapping(role: str, *names: str | None) -> Message:
    """How to give a role to some columns, or to none, as a config key and as flags."""
    # Names match whatever their punctuation, and brackets would blur where the flags end.
    plain = [re.sub(r"[()]", "", name or "") for name in names]
    flags = joined(flag("column", f"{role}={name}") for name in plain)
    listed = ", ".join(quoted(name or "null") for name in plain)
    return say("set_role", role=role, names=f"[{listed}]" if names[1:] else listed, flags=flags)


def filtering(name: str) -> Message:
    """How to keep the rows with one value of a column, likewise."""
    return say("set_filter", name=quoted(name), flag=flag("where", f"{name}=VALUE"))


def pick(header: Sequence[str], role: str, options: list[int]) -> int:
    if len(options) > 1 and role in _MUST_BE_UNIQUE:
        names = " and ".join(repr(header[i]) for i in options)
        fix = flag("column", f"{role}=NAME")
        raise InputError(say("which_column", names=names, role=role, fix=fix))
    return options[0]


def _spelled_out(name: str) -> dict[str, str]:
    """What a length column's name states, when it is none of the usual ones."""
    key = squash(name)
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if re.fullmatch(GENERIC["mean_length"], key):
        return {"binned": "midpoint"}
    is_known = bool(re.fullmatch(vocabulary.OTHER_NAMES["length"], key))

    def find(pattern: str) -> str:
        if is_known and (match := re.search(pattern, key)):
            return match[0]
        return next((word for word in words if re.fullmatch(pattern, word)), "")

    kind = next((kind for kind, pattern in vocabulary.LABELS.items() if find(pattern)), "")
    if not is_known:
        return {"binned": kind}
    letters = re.fullmatch(f"({vocabulary.TYPE_LETTERS})(?:[cm]m)?", key)
    spaced = (word for word in words if re.fullmatch(vocabulary.TYPE_LETTERS, word))
    unit = re.search("[cm]m$|(?:centi|milli|mili|senti)met.*", squash(name))
    return {
        "binned": kind or (find(vocabulary.CLASS) and "class"),
        "type": find(vocabulary.TYPE_WORD) or (letters[1] if letters else next(spaced, "")),
        "unit": unit[0] if unit else "",
    }


def stated(name: str, role: str) -> dict[str, str]:
    """The `unit`, length `type` and kind of class label (`binned`) that a column's name states.

    `binned` is "midpoint", "lower", "upper", or "class" when the name does not say which.
    """
    match = re.fullmatch(GENERIC[role], squash(name))
    parts = {key: value for key, value in (match.groupdict() if match else {}).items() if value}
    if marker := parts.get("binned"):
        parts["binned"] = {"mid": "midpoint", "low": "lower"}.get(marker[:3], "class")
    if role == "length" and not match:
        parts = _spelled_out(name)
    if suffix := re.search(rf"[\W_]({LENGTH_UNIT}|{WEIGHT_UNIT})\W*$", name.casefold()):
        parts["unit"] = suffix[1]
    unit = units.parse_unit(parts.get("unit", "")) or ""
    is_apt = unit in (units.KILOGRAMS if role == "weight" else units.MILLIMETRES)
    kind = units.length_type_name(
        parts.get("type") or parts.get("short") or parts.get("after") or ""
    )
    return {"unit": unit if is_apt else "", "type": kind, "binned": parts.get("binned", "")}
