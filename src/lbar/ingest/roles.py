"""Tell each column's role, such as "year" or "length", from its name.

A name is first "squashed": its case, accents, spaces and punctuation are removed. The patterns here
are on squashed names. GENERIC has each role's usual names. OTHER_NAMES has less usual ones, in
English, Spanish, French, Portuguese and Indonesian.
"""

import functools
import re
import unicodedata
from collections.abc import Sequence

from lbar.core import units
from lbar.core.messages import Message, flag, joined, quoted, say
from lbar.errors import InputError, suggest

LENGTH_UNIT = "|".join(units.UNIT_SPELLINGS[unit] for unit in units.MILLIMETRES)
WEIGHT_UNIT = "|".join(units.UNIT_SPELLINGS[unit] for unit in units.KILOGRAMS)
TYPE_WORD = "|".join(units.TYPE_SPELLINGS.values())
TYPE_LETTERS = "ljfl|fl|tl|sl|lt|lf|lh|ls|ct"
CLASS = "class(?:es?)?|clases?|clas|kelas|bins?|intervall?[oe]|selang|rango"
# What a class's label is.
LABELS = {
    "midpoint": "mid(?:dle|points?|pts?|s)?|cent(?:er|re|ro|ral)|marca|p[uo]ntomedio|milieu"
    "|(?:nilai|titik)?tengah",
    "lower": "low(?:er)?|inferi(?:or|eure?)|bawah",
    "upper": "upper|superi(?:or|eure?)|atas",
}
LENGTH = (
    "lengths?|lngth?|lgth|len|size|tallas?|longitud|largo|longueurs?|tailles?|comprimentos?"
    "|tamanho|panjang|ukuran"
)
_OF = "(?:del?|du|des|d[ao]s?|d|of|ala|la|a)?"
_FISH = "fish|pez|peces|poissons?|peixes?|ikan"
_INDIVIDUALS = f"{_FISH}|indiv(?:iduals|iduos|idus?)?|ind|ejemplares|exemplares|specimens|ekor"
_EDGE = "edge|bound|limite?|borne|batas"
_QUALIFIER = f"{_OF}(?:{TYPE_WORD}|{CLASS}|{LABELS['midpoint']}|{LABELS['lower']}|{_EDGE}|{_FISH})"
_ANY_UNIT = f"(?:(?:in|en|em)??(?:{LENGTH_UNIT}))?"
_SPECIES = "species|spec|especies?|especes?|spesies|taxon|taxa"
_CODE = "code?|codigo|kode|id|cd"

# Each is used only when no column has one of its role's usual names.
OTHER_NAMES = {
    "year": "ano|anio|anos|annee|an|tahun|thn|yearc|(?:landing|calendar|collection|cruise)year",
    "date": f"(?:fecha|data|tanggal|tgl|dates?)(?:{_OF}(?:muestreo|captura|coleta|amostragem|peche"
    "|capture|echantillonnage|sampling|desembarque|pendaratan))?",
    "month": "mes|mois|bulan|(?:sample|landing)month",
    "day": "dia|jour|(?:sample|landing)day",
    "length": f"(?:(?:{_QUALIFIER}){{0,3}}{_OF}(?:{LENGTH}|{TYPE_LETTERS})(?:{TYPE_LETTERS})?"
    f"(?:{_QUALIFIER}){{0,3}}|l(?:mids?|bins?|class)|(?:{_QUALIFIER})+{_OF}(?:{CLASS})"
    f"|(?:nilai|titik)tengah|p[uo]ntomedio|kelas|clase|classe){_ANY_UNIT}",
    "upper": f"(?:{LENGTH}|{CLASS}|{_EDGE})*(?:{LABELS['upper']})(?:{LENGTH}|{CLASS}|{_EDGE})*"
    f"{_ANY_UNIT}",
    "length_unit": f"(?:{_FISH})?(?:{LENGTH}|measure(?:ment)?|l)?(?:units?|uom)(?:{_CODE})?"
    f"|(?:unidad(?:e|es)?|unites?|satuan|units?){_OF}(?:{LENGTH}|medida|mesure|measure)?",
    "length_type": f"(?:{_FISH})?(?:{LENGTH}|measure(?:ment)?|meas|l)(?:type|method)(?:{_CODE})?"
    f"|(?:tipo|type|tipe|jenis){_OF}(?:{LENGTH}|medida|medicion|medicao|mesure|pengukuran)",
    "count": f"(?:n|no|nb|nr|nro|num|number|numero|nombre|jumlah|jml|cantidad|quantidade){_OF}"
    f"(?:{_INDIVIDUALS})(?:medidos|mesures|measured)?|ejemplares|exemplares|individu(?:o|al)?s"
    "|fre[cqk]u?en(?:cias?|ces?|si|cies)(?:absoluta|observada)?|effectifs?|jumlah|cantidad"
    "|quantidade|ekor|catch(?:no|n|num|numbers?)|observedfrequency"
    "|(?:n|no|num|numbers?)atlen(?:gth)?|n(?:o|um|umbers?)caught",
    "expansion": f"(?:factor|fator|facteur|faktor|coef(?:ficient|iciente)?){_OF}"
    "(?:expansion|expansao|elevacion|elevation|elevacao|ampliacion|ampliacao|ponderacion"
    "|ponderation|ponderacao|extrapolation|extrapolacion|pengali|ekspansi|penimbang|raising)"
    "|(?:rais(?:e|ing)|exp|expansion|sub|subsampl(?:e|ing)|weighting|extrapolation)fact?(?:or)?"
    "|raising",
    "weight": f"(?:peso|poids|berat|bobot)(?:totale?)?(?:{WEIGHT_UNIT})?",
    "species": f"(?:(?:nombre|nome?|nama){_OF})?(?:{_SPECIES})(?:name)?|(?:jenis|nama)ikan"
    "|namailmiah|(?:nombre|nome?)(?:cientifico|scientifique|comun|commun|comum|vulgar)"
    "|(?:latin|scientific|sci|english)name(?:worms)?|stock(?:id|code|name)",
    "species_code": f"(?:pacfin|fao|agency)?(?:{_SPECIES})(?:{_CODE}|fao)|(?:{_CODE}){_OF}"
    f"(?:{_SPECIES}|esp|fao)|(?:valid)?aphia(?:id)?|fao(?:3a)?code|(?:x3|alpha3|3a)code|asfis(?:code)?",
    "gear": "arte(?:depesca)?|aparejo|engin(?:depeche)?|petrecho|alattangkap|flota|frota|flottille"
    "|fltsvy|fleetsvy",
    "area": "zona|regiao|wilayah|wpp",
    "sex": "sexo|sexe|gender|geschlecht|geslacht|jeniskelamin|kelamin",
    "vessel": f"(?:(?:nombre|nome?|nama){_OF})?(?:barco|buque|embarcacion|embarcacao|navire|bateau"
    "|kapal)",
    "sample": "lance|muestra|amostra|echantillon|trait|haulnumber",
    "n": "nsamps|inputn|ninput|nsampin|inputsamplesize|n(?:muestra|amostra)",
}

# These are searched for in the name of a column that has no role.
HINTS = {
    "species": "speci(?!men|al|fic)|espec(?!im|ial)|spesies|taxon|aphia|latin(?!g)"
    "|scientific|genus|^sp[pcs]?(?:name|nm|no|cd)|^fish(?:name|kind)$"
    "|epithet|vernacular|^com(?:mon)?(?:name|nm)|^(?:fisch|vis)?(?:art|soort)$|spp$",
    "expansion": "rais(?:e|ing)|expan[ds]|ponder|extrapol|subsampl|multipl|pengali|^rf$"
    "|^(?:factor|fator|facteur|faktor)$|(?:stat|statistical|design|survey)(?:weight|wt)",
    "count": "^(?:value|valor|valeur|nilai|catch|captura|captures?|nr|no|nb|nro|numero|nombre"
    "|abundance|abundancia|cnt|tally|amount)$",
}
# A name that has one of these is no hint.
NOT_HINTS = (
    "target|objetivo|cible|alvo|bait|prey|type$|val$|validity|group|count|rich"
    "|comp|percent|speci.*(?:weight|wt|wgt)"
)
# Searched for in values. They are enough to notice a column of common names.
FISH_NAMES = (
    "fish$|^cod$|hake|haddock|pollock|plaice|^sole$|herring|sardin|anchov|mackerel|tuna|skipjack"
    "|snapper|grouper|emperor|mullet|bream|bass$|flounder|shark|lobster|shrimp|merlu|pargo|^mero"
    "|atun$|atum$|^thon|jurel|corvina|garoupa|kakap|kerapu|tongkol|cakalang|kembung"
)
# Columns that go with a fish's size by their nature.
SIZE_RELATED = (
    f"(?:{LENGTH})(?!.*(?:cod|cd|unit|typ|id))|age|edad|idade|umur|matur|madur|stage|stade|estad|tkg|gonad"
    "|grade|categ|weight|wt|wgt|peso|poids|berat|girth|width|price|cohort|market|^mat$"
)
# Columns that say when, where or how a sample was taken, and so not what was measured.
SAMPLING = (
    "month|mes$|quarter|qtr|trim|kuartal|seas|saison|temporada|semest|week|day|date|time|period"
    "|port(?!ion)|puerto|site|stat(?:ion|e|rec)|estaci|strat|estrat|area|zon|locat|lokasi|grid"
    "|countr|pais|pays|depth|profu|profo|^lat|^lon|haul|tow|trip|cruise|sampl|gear|mesh|malla"
    "|fleet|fishery|sex|fate|dispos|retain|discard|kept|releas|legal|school"
    "|status|effort|hook|hour|angler|crew|duration|soak|distance"
)
# Values that say what kind of number a row holds.
NUMBER_WORDS = "n|no|num|numbers?|counts?|freq(?:uency)?|numero|nombre|abundance|obs(?:erved)?"
OTHER_MEASURES = f"{WEIGHT_UNIT}|t|tonnes?|weights?|wt|biomass|peso|poids|berat|fitted|expected|exp"
# In a column of counts' name.
MASS = r"(?<![a-z])(?:kilos?|g|grams?|lbs?|t|mt|tons?|tonnes?|toneladas?)(?![a-z])|kgs?\b|biomas"

AGE = "ages?|edad|idade|umur"
AGE_UNITS = {
    "years": "y|yrs?|years?|anos?|ans|annees?|tahun",
    "months": "m|mos?|mons?|mths?|months?|mes(?:es)?|mois|bulan",
    "weeks": "w|wks?|weeks?|semanas?",
    "days": "d|days?|daily|dph|dias?|jours?|hari",
}
_AGE_KIND = (
    "oto(?:lith)?|scale|spine|final|fractional|frac|decimal|dec|est(?:imated?)?|read|fish|rings?"
    "|consensus|agreed|best|assigned|calendar|biological|daily|class|group|(?:at)?(?:cap(?:ture)?|cpt)"
)
_BEST_READINGS = ("final|consensus|agreed|best", "oto(?:lith)?")
_OF_AGE = f"(?:{_AGE_KIND}){{0,2}}(?:{AGE})(?:{_AGE_KIND})?"
_IN_YEARS = f"(?:(?:in|en|em)?(?:{AGE_UNITS['years']}))?"
# The names in a table of sampled fish. For each role, the first pattern that any column meets wins.
AGED_NAMES = {
    "length": (
        f"(?:{LENGTH}|{TYPE_LETTERS}|l)(?:at)?(?:cap(?:ture)?|cpt){_ANY_UNIT}|totlen",
        "[tfs]l[a-z]",
    ),
    "age": (
        f"(?:{AGE}){_IN_YEARS}",
        # Of several readings, the agreed one stands, or else the otolith's.
        *(f"(?:(?:{kind})age|age(?:{kind})){_IN_YEARS}" for kind in _BEST_READINGS),
        f"{_OF_AGE}{_IN_YEARS}",
        f"{_OF_AGE}(?:in|en|em)?(?:{'|'.join(AGE_UNITS.values())})",
        "(?:n|no|num|winter|oto|otolith|scale)?(?:annul(?:i|us)|rings)(?:count)?",
        "oto(?:lith)?(?:c|consensus|agreed|final)",
    ),
    "plus_group": ("plusgr(?:oup)?|ageplusgroup",),
    "maturity": (
        "(?:is)?mature|mat(?:urity)?|madurez|maturidade|maturite",
        "(?:fish|sexual|macro)?(?:mat(?:urity)?|gonad)?(?:stage|stade)|tkg|estadi?o(?:de)?madurez"
        "|estadio|(?:stage|stade)(?:of|de)?mat(?:urity|urite)?|(?:fish)?mat(?:urity)?(?:code|status|state|phase)",
    ),
    "weight": (
        f"(?:fish|body|whole|total|round|ind)?(?:weight|wt|wgt|w|mass|peso)(?:{WEIGHT_UNIT})?",
    ),
}
# These are searched for in the name of a column that such a table does not use.
AGED_HINTS = {
    "age": "(?<!st|er|nt|im|ss|ll|or|oy)(?<!us)age(?!n|r$|d?by)"
    "|edad|idade$|umur|^al[td]er|^leeftijd|^oto(?:lith)?read|annul|^n?rings?"
    "|^(?:otolith|scale|spine|finray|reader)s?[\\dc]?$",
    "maturity": "matur|madur|reife|modn|^gon|ovar|gonad|repro|stage|stade|estadio|spawn"
    "|^mat(?!e|c|r)",
    "sex": "sex|gender|geschlecht|geslacht|kjonn",
}
# The ring at which a length was back-calculated, and a label for each fish.
ANNULUS = (
    "(?:annul(?:us|i)|ann|rings?|increment|inc|mark|band)(?:no|num|number|age)?"
    "|(?:bc|back|backcalc(?:ulated)?)age|age(?:i|bc|atannulus)"
)
FISH_LABEL = (
    "(?:fish|specimen|ind|indiv(?:idual)?|otolith|oto|scale|sample|tag|pit|animal|pez|ejemplar|unique)?"
    "(?:id|no|nr|num|number|code|label)?(?<=.)|id(?:fish|pez|ind)"
)


_TYPE = "fork|total|standard|carapace|precaudal"
_LENGTH = (
    rf"(?:(?P<type>{_TYPE})?(?:length|lngth|lgth|len|size)|(?P<short>fl|tl|sl|cl|cfl|pcl))"
    r"(?P<after>fl|tl|sl)?"
)
_CLASS = r"(?P<binned>class|bin|group|interval|mid(?:point)?|lower(?:edge|bound)?)s?"
_IN_UNIT = rf"(?:(?:in)??(?P<unit>{LENGTH_UNIT}))?"

# Each role's usual names. The named groups are what `stated` reads.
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
# The roles whose values are names or codes.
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
    """Remove a name's case, accents, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).casefold())


def is_identifying(name: str) -> bool:
    """Return whether a column identifies people or vessels, so that it must never be shown."""
    return bool(_IDENTIFYING.search(squash(name)))


def position(header: Sequence[str], name: str) -> int | None:
    """Return the position of a column, by its exact name or else by its squashed name."""
    matches = [at for at, cell in enumerate(header) if cell == name]
    matches = matches or [
        at for at, cell in enumerate(header) if squash(cell) == squash(name) != ""
    ]
    if len(matches) > 1:
        raise InputError.of("column_repeated", name=name)
    return matches[0] if matches else None


def unnamed(at: int) -> str:
    """Return what a column with no name is called in messages and settings."""
    return f"column {at + 1}"


def require_position(header: Sequence[str], name: str) -> int:
    """Return the position of a column that the user has named, or refuse the name."""
    column = position([cell or unnamed(at) for at, cell in enumerate(header)], name)
    if column is None:
        raise InputError.of("no_such_column", name=name, near=suggest(name, header))
    return column


@functools.lru_cache(4096)
def _role_of(name: str, *, is_usual: bool) -> str | None:
    # Rows of data are tried as headers too, and the patterns are slow on long texts.
    if len(name) > 70 or not name[:1].isalpha():
        return None
    patterns = GENERIC if is_usual else OTHER_NAMES
    return next((role for role in patterns if re.fullmatch(patterns[role], name)), None)


def candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """Return, by role, the positions of the columns that have one of its usual names."""
    positions: dict[str, list[int]] = {}
    for at, name in enumerate(header):
        if role := _role_of(squash(name), is_usual=True):
            positions.setdefault(role, []).append(at)
    return positions


def other_candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of less usual names, for the roles that no usual name fills."""
    names = list(map(squash, header))
    filled = set(candidates(header))
    if "date" in filled:
        filled.add("year")
    positions: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        role = _role_of(name, is_usual=False)
        is_longitude = name == "longitud" and "latitud" in names
        if role and not (role in filled or is_longitude or _role_of(name, is_usual=True)):
            positions.setdefault(role, []).append(at)
    return positions


def any_candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """Return, by role, the positions of the columns with a usual name or else a less usual one."""
    return candidates(header) | other_candidates(header)


def mapping(role: str, *names: str | None) -> Message:
    """Say how to give a role to some columns, or to none, as a config key and as flags."""
    # Names match whatever their punctuation, and brackets would blur where the flags end.
    plain = [re.sub(r"[()]", "", name or "") for name in names]
    flags = joined(flag("column", f"{role}={name}") for name in plain)
    listed = ", ".join(quoted(name or "null") for name in plain)
    return say("set_role", role=role, names=f"[{listed}]" if names[1:] else listed, flags=flags)


def filtering(name: str) -> Message:
    """Say how to keep the rows with one value of a column, as a config key and as a flag."""
    return say("set_filter", name=quoted(name), flag=flag("where", f"{name}=VALUE"))


def pick(header: Sequence[str], role: str, options: list[int]) -> int:
    """Return the first of a role's candidates, or ask which is meant if the choice matters."""
    if len(options) > 1 and role in _MUST_BE_UNIQUE:
        names = " and ".join(repr(header[at]) for at in options)
        fix = flag("column", f"{role}=NAME")
        raise InputError.of("which_column", names=names, role=role, fix=fix)
    return options[0]


def _stated_in_words(name: str) -> dict[str, str]:
    """Return what a length column's name states, when it is none of the usual names."""
    key = squash(name)
    if re.fullmatch(GENERIC["mean_length"], key):
        return {"binned": "midpoint"}
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    is_known = re.fullmatch(OTHER_NAMES["length"], key)

    def find_word(pattern: str) -> str:
        return next((word for word in words if re.fullmatch(pattern, word)), "")

    def find(pattern: str) -> str:
        # Only in a name that is known can a part of a word be trusted.
        match = is_known and re.search(pattern, key)
        return match[0] if match else find_word(pattern)

    label = next((label for label in LABELS if find(LABELS[label])), "")
    if not is_known:
        return {"binned": label}
    letters = re.fullmatch(f"({TYPE_LETTERS})(?:[cm]m)?", key)
    unit = re.search("[cm]m$|(?:centi|milli|mili|senti)met.*", key)
    return {
        "binned": label or ("class" if find(CLASS) else ""),
        "type": find(TYPE_WORD) or (letters[1] if letters else find_word(TYPE_LETTERS)),
        "unit": unit[0] if unit else "",
    }


def stated(name: str, role: str) -> dict[str, str]:
    """Return the `unit`, length `type` and kind of class label (`binned`) that a name states.

    `binned` is "midpoint", "lower", "upper", or "class" when the name does not say which.
    """
    parts = {}
    if match := re.fullmatch(GENERIC[role], squash(name)):
        parts = match.groupdict("")
        if word := parts.get("binned"):
            parts["binned"] = {"mid": "midpoint", "low": "lower"}.get(word[:3], "class")
    elif role == "length":
        parts = _stated_in_words(name)
    if suffix := re.search(rf"[\W_]({LENGTH_UNIT}|{WEIGHT_UNIT})\W*$", name.casefold()):
        parts["unit"] = suffix[1]
    unit = units.parse_unit(parts.get("unit", "")) or ""
    is_apt = unit in (units.KILOGRAMS if role == "weight" else units.MILLIMETRES)
    kind = units.length_type_name(parts.get("type") or parts.get("short") or parts.get("after", ""))
    return {"unit": unit if is_apt else "", "type": kind, "binned": parts.get("binned", "")}
