"""Tell each column's role, such as "year" or "length", from its name.

A name is first "squashed": its case, accents, spaces and punctuation are removed. The patterns here
are on squashed names. GENERIC has each role's usual names. OTHER_NAMES has less usual ones, in
English, Spanish, French, Portuguese and Indonesian.
"""

import functools
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence

from lbar.core import units
from lbar.core.messages import Message, flag, joined, quoted, say
from lbar.errors import InputError

LENGTH_UNIT = "|".join(units.UNIT_SPELLINGS[unit] for unit in units.MILLIMETRES)
WEIGHT_UNIT = "|".join(units.UNIT_SPELLINGS[unit] for unit in units.KILOGRAMS)
TYPE_WORD = "|".join(units.TYPE_SPELLINGS.values())
TYPE_LETTERS = "ljfl|fl|tl|sl|lt|lf|lh|ls|ct"
CLASS = "class(?:es?)?|clases?|clas|kelas|bins?|intervall?[oe]|selang|rango"
# The words that say which point of a length class a label gives. A label is the number that names
# the class, such as 20 for the class from 20 to 22.
LABELS = {
    "midpoint": "mid(?:dle|points?|pts?|s)?|cent(?:er|re|ro|ral)|marca|(?:p[uo]nto)?medio|milieu"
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

# Each role's less usual names. They count only when no column has a usual name for that role.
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

# An unused column whose name contains one of these patterns may really have that role.
HINTS = {
    "species": "speci(?!men|al|fic)|espec(?!im|ial)|spesies|taxon|aphia|latin(?!g)"
    "|scientific|genus|^sp[pcs]?(?:name|nm|no|cd)|^fish(?:name|kind)$"
    "|epithet|vernacular|^com(?:mon)?(?:name|nm)|^(?:fisch|vis)?(?:art|soort)$|spp$",
    "expansion": "rais(?:e|ing)|expan[ds]|ponder|extrapol|subsampl|multipl|pengali|^rf$"
    "|^(?:factor|fator|facteur|faktor)$|(?:stat|statistical|design|survey)(?:weight|wt)",
    "count": "^(?:value|valor|valeur|nilai|catch|captura|captures?|nr|no|nb|nro|numero|nombre"
    "|abundance|abundancia|cnt|tally|amount)$",
}
# A name that contains one of these patterns suggests no role. "Target species" is an example.
NOT_HINTS = (
    "target|objetivo|cible|alvo|bait|prey|type$|val$|validity|group|count|rich"
    "|comp|percent|speci.*(?:weight|wt|wgt)"
)
# Common names of fish, searched for in a column's values to notice that it holds species.
FISH_NAMES = (
    "fish$|^cod$|hake|haddock|pollock|plaice|^sole$|herring|sardin|anchov|mackerel|tuna|skipjack"
    "|snapper|grouper|emperor|mullet|bream|bass$|flounder|shark|lobster|shrimp|merlu|pargo|^mero"
    "|atun$|atum$|^thon|jurel|corvina|garoupa|kakap|kerapu|tongkol|cakalang|kembung"
)
# Names of columns that naturally vary with a fish's size, such as age or market grade.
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
# Cell values that say a row holds numbers of fish, or else some other measure such as weight.
NUMBER_WORDS = "n|no|num|numbers?|counts?|freq(?:uency)?|numero|nombre|abundance|obs(?:erved)?"
OTHER_MEASURES = f"{WEIGHT_UNIT}|t|tonnes?|weights?|wt|biomass|peso|poids|berat|fitted|expected|exp"
# In the name of a column of counts, these show that it holds weights.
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
# Column names in a table of fish sampled for age, maturity or weight. Each role's patterns are
# tried in order, and the first that matches any column is used.
AGED_NAMES = {
    "length": (
        f"(?:{LENGTH}|{TYPE_LETTERS}|l)(?:at)?(?:cap(?:ture)?|cpt){_ANY_UNIT}|totlen",
        "[tfs]l[a-z]",
    ),
    "age": (
        f"(?:{AGE}){_IN_YEARS}",
        # Among several age readings, prefer the agreed one, and then the otolith's.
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
# An unused column in such a table is reported if its name contains one of these patterns.
AGED_HINTS = {
    "age": "(?<!st|er|nt|im|ss|ll|or|oy)(?<!us)age(?!n|r$|d?by)"
    "|edad|idade$|umur|^al[td]er|^leeftijd|^oto(?:lith)?read|annul|^n?rings?"
    "|^(?:otolith|scale|spine|finray|reader)s?[\\dc]?$",
    "maturity": "matur|madur|reife|modn|^gon|ovar|gonad|repro|stage|stade|estadio|spawn"
    "|^mat(?!e|c|r)",
    "sex": "sex|gender|geschlecht|geslacht|kjonn",
}
# Names for the annulus (growth ring) at which a length was back-calculated, and for a fish's id.
ANNULUS = (
    "(?:annul(?:us|i)|ann|rings?|increment|inc|mark|band)(?:no|num|number|age)?"
    "|(?:bc|back|backcalc(?:ulated)?)age|age(?:i|bc|atannulus)"
)
FISH_LABEL = (
    "(?:fish|specimen|ind|indiv(?:idual)?|otolith|oto|scale|sample|tag|pit|animal|pez|ejemplar|unique)?"
    "(?:id|no|nr|num|number|code|label)?(?<=.)|id(?:fish|pez|ind)"
)


_LENGTH = (
    "(?:(?:fork|total|standard|carapace|precaudal)?(?:length|lngth|lgth|len|size)"
    "|fl|tl|sl|cl|cfl|pcl)(?:fl|tl|sl)?"
)
_CLASS = r"(?:class|bin|group|interval|mid(?:point)?|lower(?:edge|bound)?)s?"

# Each role's usual names.
GENERIC = {
    "year": r"(sample|sampling|fishing|catch|survey)?(year|yr)s?|yyyy",
    "date": (
        r"(sample|sampling|interview|landing|haul|set|catch|trip|obs|survey)?date(time|sampled)?"
    ),
    "month": r"month|mon",
    "day": r"day",
    "length": rf"(?:(?:fish|obs)?{_LENGTH})?(?:{_CLASS})?(?<=.){_ANY_UNIT}",
    "length_unit": r"(length|len)?units?",
    "length_type": r"(length|len|measurement)type",
    "count": (
        r"count|number|freq(uency)?|quantity|qty|num|numlen|(hl|ca)noatlngt|noatalk|(n|no|num|number)(of)?fish|fishcount"
        r"|(numbers?|n|no)atlength|numbers|counts|prop(ortion)?s?|percent|raised(numbers?)?"
    ),
    "expansion": r"(expansion|raising|sampling)(factor|weight)|expansion",
    "weight": rf"(?:fish|body|whole)?(?:weight|wt|wgt)(?:{WEIGHT_UNIT})?",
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
    "mean_length": rf"(?:(?:mean|avg|average){_LENGTH}|lengthmean|lbar|lmean|ml|mean){_ANY_UNIT}",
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
_IDENTIFYING = re.compile(
    r"vessel|boat|licen[cs]e|permit|dealer|agent|user|captain|skipper|owner|fisher(?!y|ies)|ticket"
    r"|checker|comment|vtr|phone|email|address|zip$|(observer|sampler)(id|name)?$|(created|modified)by"
)


_KINDS_OF_LABEL = LABELS | {"class": f"{CLASS}|groups?"}
# These words may be run together in a name, as in forklengthmm. A lone m could end any word.
_PART = (
    f"{'|'.join(_KINDS_OF_LABEL.values())}|{LENGTH}|{TYPE_WORD}|{_EDGE}|{_FISH}|precaudal|cfl|pcl|cl"
    f"|{TYPE_LETTERS}|linf|loo|lmat|lbar|mean|avg|average|ml|obs|body|whole|weight|wt|wgt|peso|poids"
    f"|berat|(?!m$)(?:{LENGTH_UNIT})|{WEIGHT_UNIT}|de|^l"
)
_RUN_TOGETHER = re.compile(f"(?:{_PART})(?=(?:{_PART}){{0,4}}$)")


@functools.lru_cache(4096)
def squash(name: str) -> str:
    """Remove a name's case, accents, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).casefold())


def is_identifying(name: str) -> bool:
    """Return whether a column identifies people or vessels, so that it must never be shown."""
    return bool(_IDENTIFYING.search(squash(name)))


def first_match(patterns: Mapping[str, str], word: str) -> str:
    """Return the key of the first pattern that matches the whole word, or ""."""
    return next((key for key in patterns if re.fullmatch(patterns[key], word)), "")


def first_among(choices: Iterable[str], wanted: Container[str]) -> str:
    """Return the first of the choices that is wanted, or ""."""
    return next(filter(wanted.__contains__, choices), "")


def positions_named(header: Iterable[str], pattern: str) -> list[int]:
    """Return the positions of the names that match, whatever their case and punctuation."""
    matches = re.compile(pattern).fullmatch
    return [at for at, name in enumerate(header) if matches(squash(name))]


def position(header: Sequence[str], name: str) -> int | None:
    """Return the position of a column, by its exact name or else by its squashed name."""
    matches = [at for at, cell in enumerate(header) if cell == name]
    if not matches and squash(name):
        matches = positions_named(header, squash(name))
    if len(matches) > 1:
        raise InputError.of("column_repeated", name=name)
    return matches[0] if matches else None


def unnamed(at: int) -> str:
    """Return what a column with no name is called in messages and settings."""
    return f"column {at + 1}"


@functools.lru_cache(4096)
def role_named(name: str, *, is_usual: bool = True) -> str:
    """Return the role that a name suggests, or "". Less usual names count unless `is_usual`."""
    key = squash(name)
    # Rows of data are tried as headers too, and the patterns are slow on long texts.
    if len(key) > 70 or not key[:1].isalpha():
        return ""
    return first_match(GENERIC, key) or ("" if is_usual else first_match(OTHER_NAMES, key))


def candidates(header: Sequence[str], *, is_usual: bool = True) -> dict[str, list[int]]:
    """Return, by role, the positions of the columns whose names suggest it, as in `role_named`."""
    positions: dict[str, list[int]] = {}
    for at, name in enumerate(header):
        if role := role_named(name, is_usual=is_usual):
            positions.setdefault(role, []).append(at)
    return positions


def any_candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """Return, by role, the positions of the columns with a usual name or else a less usual one."""
    usual = candidates(header)
    if positions_named(header, "latitud"):
        # Beside a latitude, this is a longitude and no length.
        header = ["" if squash(name) == "longitud" else name for name in header]
    less_usual = candidates(header, is_usual=False)
    # Beside a column of dates, only a usual name is trusted for the year.
    if "date" in usual:
        less_usual.pop("year", None)
    # The roles with usual names come first, and keep only the columns that have those names.
    return usual | less_usual | usual


def mapping(role: str, *names: str | None) -> Message:
    """Return advice on mapping columns to a role, both as a config key and as command flags.

    A name of None gives the advice to set the role to null, so that no column takes it.
    """
    # Names match whatever their punctuation, and brackets would blur where the flags end.
    plain = [re.sub(r"[()]", "", name or "") for name in names]
    flags = joined(flag("column", f"{role}={name}") for name in plain)
    listed = ", ".join(quoted(name or "null") for name in plain)
    return say("set_role", role=role, names=f"[{listed}]" if names[1:] else listed, flags=flags)


def filtering(name: str) -> Message:
    """Say how to keep the rows with one value of a column, as a config key and as a flag."""
    return say("set_filter", name=quoted(name), flag=flag("where", f"{name}=VALUE"))


@functools.lru_cache(4096)
def words_in(name: str) -> list[str]:
    """Return a name's words in lower case, whether they are apart, in CamelCase or run together."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})", " ", name)
    words: list[str] = []
    for word in map(squash, re.findall(r"[^\W\d_]+", spaced)):
        parts = _RUN_TOGETHER.findall(word)
        words += parts if "".join(parts) == word else [word]
    return words


def _type_of(word: str) -> str:
    length_type = units.length_type_name(word)
    return length_type if len(word) > 1 and length_type in units.LENGTH_TYPES else ""


def type_in(name: str) -> str:
    """Return the one type of length that a name states, as `Length (cm TL)` does, or ""."""
    types = {*map(_type_of, words_in(name))} - {""}
    return types.pop() if len(types) == 1 else ""


def unit_in(name: str, wanted: Container[str | None] = units.MILLIMETRES) -> str | None:
    """Return the unit that ends a name, such as "cm" in `Length (cm TL)`, or None.

    A type of length may follow the unit. Only a unit in `wanted` counts, which by default is any
    unit of length.
    """
    words = [word for word in words_in(name) if not _type_of(word) and word != "length"]
    unit = units.parse_unit("".join(words[-1:]))
    return unit if unit in wanted else None


def label_in(name: str) -> str:
    """Return the kind of class label that a column's name states, or "".

    The kind is "midpoint", "lower" or "upper", or "class" if the name speaks of classes without
    saying which point of them it gives.
    """
    if role_named(name) == "mean_length":
        return "midpoint"
    kinds = {first_match(_KINDS_OF_LABEL, word) for word in words_in(name)}
    return first_among(_KINDS_OF_LABEL, kinds)
