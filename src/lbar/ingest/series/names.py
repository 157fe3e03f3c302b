"""Work out what a column's name, or a cell that describes its row, says of a catch or an index.

A name is split into words, and each word is looked up in _WORDS to find its class, such as
"landings", "cv" or "kg". For example, "Trawl landings (t)" has the role "landings", the unit "t"
and the unknown word "trawl". An "error" is a measure of uncertainty, such as a CV. A column whose
name has an unknown word is used only if the word is harmless, as a gear's name is, or if the
analyst names the column in the config.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from lbar.ingest.dates import named_months
from lbar.ingest.roles import first_among, first_match, squash

PARTS_OF_CATCH = ("catch", "landings", "discards")
BOUNDS = ("lower", "upper")
ESTIMATE = "est|estimates?|mean|median|value|idx|response|emmean"
_EFFORT = (
    "trips?|hours?|hrs?|h|hooks?|days?|tows?|hauls?|sets?|boats?|vessels?|traps?|pots?|anglers?"
    "|fishers?|effort|km|nm|ha|viajes?|horas?|dias?|lances?"
)
_PER = r"(/|[ _.](per|por)[ _.])"
# The classes of words, in English, Spanish, French, Portuguese and Indonesian. A word has the
# first class that fits it.
_WORDS = {
    "catch": "catch(?:es)?|removals?|harvests?|yield|capturas?|captures?|prises?|tangkapan|produksi"
    "|caton",
    "landings": "landings?|landed|retained|desembar(?:que|co)s?|descargas?|debarquements?"
    "|pendaratan",
    "discards": "discards?|discarded|descartes?|rejets?|rejeicao|rejeicoes|buangan",
    "cpue": "[cwnlb]pue",
    "index": "index|indices|indice|indeks",
    "abundance": "abundance|abundancia|abondance",
    "survey": "surveys?",
    "cv": "cvs?|pse|rse",
    "se": "se|ee|sem|stderr(or)?|sterr|serr|error|err|erro|erreur",
    "sd": "sd|stdd?ev|dev|deviation|sigma|desv|desvio|desviacion",
    "var": "var|variance|varianza|variancia",
    "lower": "low(er)?|lo|lwr|lc[lib]|lbound|inf|inferi(or|eure?)",
    "upper": "upper|up|high(er)?|hi|upr|upp|uc[lib]|ub|ubound|sup|superi(or|eure?)",
    "log": "log|ln",
    "percent": "%|percent|pct",
    "t": "t|mt|tons?|tonne[sn]?|toneladas?|tm",
    "kg": "kgs?|kilos?|kilograms?",
    "g": "g|grams?",
    "lb": "lbs?|pounds?|libras?",
    "1000 t": "kt|kilotonnes?",
    "1000 lb": "klbs?",
    "1000": "1000s?|000s?|thousands?|miles|milliers",
    "million": "millions?|millones",
    "numbers": "n|no|nr|nb|num|numbers?|numeros?|nombre|individuals|pieces|counts?|ekor"
    "|pcs|piezas|individuo?s|ejemplares|animals|heads?|stue?ck|stk|anzahl|aantal|antall?",
    "fish": "fish(es)?",
    "weight": "weight|wt|wgt|mass|biomass|biomasa|biomasse|peso|poids|berat",
    "total": "totals?|totales|totale|tot|sum|suma|soma|all|overall|combined|todos|todas|annual"
    "|tou[st]|toutes|ensemble|jumlah|semua|gesamt|insgesamt|summe|totaal|totalt",
    "dead": "dead",
    "nominal": "nominal|raw",
    "filler": "in|of|and|the|l[aeo]s|de|del|des|en|em|metric|whole|round|live|wet|ww|grand|relative"
    "|obs|observed|reported|estimated|ices|standardi[sz]ed|standard|std|hasil|est|estimates?|for|estandar",
}
_WEIGHT_UNITS = ("t", "kg", "g", "lb", "1000 t", "1000 lb")
_UNIT_CLASSES = {*_WEIGHT_UNITS, "1000", "million", "numbers", "fish", "weight"}
_ROLE_CLASSES = (*PARTS_OF_CATCH, "cpue", "index")
_ERROR_CLASSES = ("cv", *BOUNDS, "se", "sd", "var")
_ROLE_WORD = re.compile("(" + "|".join(_WORDS[role] for role in _ROLE_CLASSES) + ")")
# Words are parted by punctuation, by digits, and by the capitals of CamelCase.
_TOKEN = re.compile(r"%|1[,. ]000s?|1?0+s|\d+|[A-Z]+s?(?![a-z])|[A-Z]?[^\W\dA-Z_]+")
# In the name of an error, these words describe the error itself, and not the series it belongs to.
_ABOUT_AN_ERROR = "ci|cl|ic|conf(idence)?|interval|limit|bound|asymp|natural|scale|space|hpd|hdi"
_START, _END = r"(?<![a-z\d])(?<!\d\.)", r"(?![a-z\d])"
# Phrases that are rewritten in known words before a name is split. A bound is followed by its
# interval's coverage, so "q2.5" becomes "lower 95".
_PHRASES = {
    r"per ?cent\b": "%",
    "(?<=s[de])(?=log)|(?<=log)(?=s[de]|var)": " ",
    rf"{_START}([cs])\.([ved])\.?{_END}": r"\1\2",
    rf"{_START}se[ _.]?log[ _.]?b{_END}": " se log ",
    rf"{_START}(coef[a-z]*[ _.]*(of|de)?[ _.]*var[a-z]*"
    rf"|rel(ative)?[ _.]*(se|st[a-z]*[ _.]*err(or)?)){_END}": " cv ",
    rf"{_START}l[ _.]?(ci)?(95|90|80){_END}": r" lower \2 ",
    rf"{_START}u[ _.]?(ci)?(95|90|80){_END}": r" upper \2 ",
    rf"{_START}(q|p|x|ci|quantile)?[ _.]?(2[._]5|(0\.)?025)%?{_END}": " lower 95 ",
    rf"{_START}(q|p|x|ci|quantile)?[ _.]?(97[._]5|(0\.)?975)%?{_END}": " upper 95 ",
    rf"{_START}(q|p|quantile)[ _.]?(0\.)?05{_END}": " lower 90 ",
    rf"{_START}(q|p|quantile)[ _.]?(0\.)?95{_END}": " upper 90 ",
    r"^\W*ct\W*$": "catch",
    rf"{_PER}(y|yr|year|annum)\b": "",
}
# Matches "per hour" and the like, which is removed so that the effort's unit is not read as the
# catch's.
_PER_EFFORT = (
    rf"(?i){_PER} ?([\d,]+ ?|unit[ _.](of[ _.])?)?({_EFFORT})\d?(?![a-z])|(?<=catch)[ _.]?rates?"
)
# Words that may follow "total" or "all" in the label of a grand total, as in "All gears".
_GROUPS = (
    "gears?|fleets?|areas?|regions?|months|quarters|seasons|countries|sectors|year"
    "|artes|flotas|engins|flottilles"
)
_GEAR = (
    r"\w*trawl\w*|\w*lines?|longliners?|hooks?|\w*nets?|traps?|pots?|\w*seiners?|\w*seines?|purse"
    "|troll|pole|spear|dive|diving|dredge|jig|fixed|gears?|fleets?|fishery|metier|bottom|beam|otter"
    "|pelagic|hand|long|gill|comm?|commercial|rec|recreational|sport|charter|headboat|private"
    "|artisanal|artesanal|industrial|subsistence|tribal|foreign|others?|otros|bycatch|non"
    "|arrastre|palangre|espinel|cerco|enmalle|nasas?|chalut|filets?|lignes?|casiers?|arrasto"
    "|ll|hl|gn|ps|otb|tbb|gns|lls|twl|hkl"
)
_LIMITS = "tacs?|[qc]uotas?|acl|abc|ofl|advi[cs]ed?|limits?"
NO_SERIES = "no catch or index"
# Each reason for not using a column of numbers, with the words in a name that show it.
_REASONS_UNUSED = {
    "a range or a margin": "ci|moe|margin|min|max",
    "a model's output": r"ssb|tsb|recruit\w*|pred\w*|fit(ted)?|expected|resid\w*|\w*msy|depletion"
    "|rss|spawning|mortality",
    NO_SERIES: f"per|prices?|revenue|usd|eur|gbp|{_LIMITS}"
    rf"|share|ratio|rates?|prop(ortion)?|ages?|temp\w*|sst|depth|samples?|nsamps?|ss|{_EFFORT}",
}


@dataclass(eq=False)
class Meaning:
    """What a name says. Text is "" where the name does not say."""

    # One of PARTS_OF_CATCH, or "index".
    role: str = ""
    # "cv", one of BOUNDS, or "se", "sd" or "var" with "log " before it for an error of logs.
    error: str = ""
    unit: str = ""
    # "weight" or "numbers".
    kind: str = ""
    # The words of the name that are not in _WORDS, such as "trawl". If there are none, the role,
    # error and unit account for the whole name.
    rest: tuple[str, ...] = ()
    # The name less its role and unit, such as "Trawl" from "Trawl landings (t)".
    label: str = ""
    # Why the column is no catch or index.
    reason_unused: str = ""
    # The per cent that a bound's interval covers, or 0.
    coverage: int = 0
    is_percent: bool = False
    # Whether it counts only fish that died, so that no discard mortality applies.
    is_dead: bool = False
    # Whether it is a catch rate that has not been standardised.
    is_nominal: bool = False
    is_catch_rate: bool = False

    @property
    def names_gear(self) -> bool:
        """Whether the unknown words, apart from small numbers, all name a fishing gear."""
        words = [word for word in self.rest if not re.fullmatch(r"\d\d?", word)]
        return bool(words) and all(re.fullmatch(_GEAR, word) for word in words)


@functools.lru_cache(4096)
def _class_of(word: str) -> str:
    return first_match(_WORDS, word)


def _words(name: str) -> list[str]:
    """Return a name's words in lower case with no accents."""
    words = []
    for token in _TOKEN.findall(name):
        word = squash(token) or token.casefold()
        # Known words may be run together, as in totalcatch and LANDINGSKG.
        parts = [*filter(None, _ROLE_WORD.split(word, 1))]
        words += parts if not _class_of(word) and all(map(_class_of, parts)) else [word]
    return words


def classes_in(name: str) -> list[str]:
    """Return the class of each of a name's words, with "" for a word that is not known."""
    return [*map(_class_of, _words(name))]


def _unknown_words(name: str) -> tuple[str, ...]:
    return tuple(word for word in _words(name) if not _class_of(word))


def _role(classes: set[str]) -> str:
    """Return the role that the classes of a name's words show. "Retained catch" is landings."""
    is_of_survey = "survey" in classes and classes & _UNIT_CLASSES
    if classes & {"cpue", "index", "abundance"} or is_of_survey:
        return "index"
    if {"landings", "discards"} <= classes:
        return "catch"
    return first_among(reversed(PARTS_OF_CATCH), classes)


def _unit_and_kind(classes: list[str]) -> tuple[str, str]:
    """Return a unit such as "1000 t", and "weight" or "numbers". Either may be ""."""
    multiple = first_among(classes, ("1000", "million"))
    if unit := first_among(classes, _WEIGHT_UNITS):
        return f"{multiple} {unit}".strip(), "weight"
    if "weight" in classes:
        return "", "weight"
    if "numbers" in classes or classes[-1:] == ["fish"]:
        return f"{multiple} fish".strip(), "numbers"
    return multiple, ""


def _without(name: str, classes: set[str]) -> str:
    """Return a name without the words of some classes, and without any brackets left empty."""
    name = _TOKEN.sub(lambda token: " " if classes & {*classes_in(token[0])} else token[0], name)
    return " ".join(re.sub(r"[(\[][\W_]*[)\]]", "", name).strip(" _.-,:'\u2019").split())


def _reason_unused(unknown_words: Iterable[str], role: str) -> str:
    """Return why a name is not that of a catch or an index, or "" if no word shows that.

    If the name has no role, every unknown word must give a reason, since "Small boats" may be a
    gear.
    """
    reasons = [
        first_match(_REASONS_UNUSED, word)
        for word in unknown_words
        if not re.fullmatch(f"{_GEAR}|value", word)
    ]
    return next(filter(None, reasons), "") if role or all(reasons) else ""


@functools.lru_cache(4096)
def meaning(name: str) -> Meaning:
    """Return what a name says. The result is cached, so callers must not change it."""
    name = unicodedata.normalize("NFC", name)
    for phrase, plain_words in _PHRASES.items():
        name = re.sub(f"(?i){phrase}", plain_words, name)
    name, n_efforts = re.subn(_PER_EFFORT, "", name)
    error = first_among(_ERROR_CLASSES, classes_in(name))
    if error:
        name = re.sub(rf"(?i)(?<![a-z])({_ABOUT_AN_ERROR})(?![a-z])", " ", name)
    coverage = error in BOUNDS and re.search(r"(?<!\d)(50|80|90|95|99)(?!\d)", name)
    if coverage:
        name = name.replace(coverage[0], " ", 1)
    words, classes, unknown_words = _words(name), {*classes_in(name)}, _unknown_words(name)
    role = _role(classes)
    # In a name of several words that has no role, such as "trawl N", N may mean north. There, N and
    # G count as units (numbers and grams) only if they are in brackets.
    non_units = {"n", "g"} - {*_words(name.partition("(")[2])} if words[1:] and not role else ()
    unit_classes = ["" if word in non_units else _class_of(word) for word in words]
    unit, kind = _unit_and_kind(unit_classes)
    is_rate = bool(n_efforts and role != "discards" and (role or unit))
    reason_unused = _reason_unused(unknown_words, role)
    if classes & {"log", "percent"} and not error:
        reason_unused = NO_SERIES
    elif "log" in classes and error in BOUNDS:
        reason_unused = "an interval of logs"
    elif "log" in classes and error != "cv":
        error = f"log {error}"
    outside_label = {*_ROLE_CLASSES, "dead", *_UNIT_CLASSES.intersection(unit_classes)}
    if error and unknown_words:
        outside_label |= {*_ERROR_CLASSES, "log", "percent"}
    return Meaning(
        "index" if is_rate else role,
        error,
        unit,
        kind or {"wpue": "weight", "npue": "numbers"}.get(squash(name)[:4], ""),
        unknown_words,
        _without(name, outside_label),
        reason_unused,
        int(coverage[0]) if coverage else 0,
        is_percent="percent" in classes or "pse" in words,
        is_dead="dead" in classes,
        is_nominal="nominal" in classes,
        is_catch_rate=is_rate or "cpue" in classes,
    )


def suggests_errors(file_stem: str) -> bool:
    """Return whether a file's name suggests errors, as cpue_se and index_uncertainty do."""
    return bool(meaning(file_stem).error or re.search("(?i)[ui]ncert", file_stem))


def is_total(label: str) -> bool:
    """Return True for "Total" and "All gears", but not for "All other gears" or "Total trawl"."""
    return "total" in classes_in(label) and all(
        _class_of(word) in ("total", "filler", *PARTS_OF_CATCH) or re.fullmatch(_GROUPS, word)
        for word in _words(label)
    )


def is_limit(label: str) -> bool:
    """Return whether a label names only a limit on the catch, as "TAC" and "Agreed quota" do."""
    words = {*_unknown_words(label)} - {"agreed"}
    return bool(words) and all(re.fullmatch(_LIMITS, word) for word in words)


def is_period(label: str) -> bool:
    """Return whether a label names a month, a quarter or a season."""
    key = squash(label)
    is_numbered = re.fullmatch(r"(q|qtr|quarter|trim(estre)?|season|month)\d\d?", key)
    return bool(is_numbered or (key.isalpha() and named_months(key)))
