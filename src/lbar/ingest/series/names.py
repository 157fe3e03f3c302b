"""What a column's name, or a cell that describes its row, says of a catch or an index.

A name is split into words, and each word is looked up. Any that is not known makes the name
doubtful, and a doubtful column is never used unless the analyst names it.

Find the columns that give a series' uncertainty, and turn any of them into CVs.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.core.messages import Message, say
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.dates import named_months
from lbar.ingest.roles import squash

PARTS_OF_CATCH = ("catch", "landings", "discards")
_EFFORT = (
    "trips?|hours?|hrs?|h|hooks?|days?|tows?|hauls?|sets?|boats?|vessels?|traps?|pots?|anglers?"
    "|fishers?|effort|km|nm|ha|viajes?|horas?|dias?|lances?"
)
_PER = r"(/|[ _.](per|por)[ _.])"
# In English, Spanish, French, Portuguese and Indonesian. The first that fits a word is taken.
_WORDS = {
    "catch": "catch(es)?|removals?|harvests?|yield|capturas?|captures?|prises?|tangkapan|produksi"
    "|caton",
    "landings": "landings?|landed|retained|desembar(que|co)s?|descargas?|debarquements?|pendaratan",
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
    "filler": "in|of|and|the|l[aeo]s|de|del|des|en|em|metric|whole|round|live|wet|ww|grand|relative"
    "|obs|observed|reported|estimated|ices|standardi[sz]ed|standard|std|hasil|est|estimates?|for|estandar",
}
_UNITS = ("t", "kg", "g", "lb", "1000 t", "1000 lb")
_OF_UNITS = {*_UNITS, "1000", "million", "numbers", "fish", "weight"}
_ROLE_WORDS = {*PARTS_OF_CATCH, "cpue", "index"}
_GLUED = re.compile("|".join(_WORDS[name] for name in sorted(_ROLE_WORDS)))
ESTIMATE = "est|estimates?|mean|median|value|idx|response|emmean"
BOUNDS = ("lower", "upper")
_OF_ERRORS = {"cv", "se", "sd", "var", "log", "percent", *BOUNDS}
# Beside a word for an error, these say which one it is, and not what it is of.
_ABOUT_AN_ERROR = "ci|cl|ic|conf(idence)?|interval|limit|bound|asymp|natural|scale|space|hpd|hdi"
# Ways to write an error that are no single word. A bound keeps the coverage of its interval.
_PHRASES = {
    r"(?P<first>[cs])\.(?P<second>[ved])\.?": r"\g<first>\g<second>",
    "se[ _.]?log[ _.]?b": " se log ",
    r"coef[a-z]*[ _.]*(of|de)?[ _.]*var[a-z]*|rel(ative)?[ _.]*(se|st[a-z]*[ _.]*err(or)?)": " cv ",
    r"l[ _.]?(ci)?(?P<level>95|90|80)": r" lower \g<level> ",
    r"u[ _.]?(ci)?(?P<level>95|90|80)": r" upper \g<level> ",
    r"(q|p|x|ci|quantile)?[ _.]?(2[._]5|(0\.)?025)%?": " lower 95 ",
    r"(q|p|x|ci|quantile)?[ _.]?(97[._]5|(0\.)?975)%?": " upper 95 ",
    r"(q|p|quantile)[ _.]?(0\.)?05": " lower 90 ",
    r"(q|p|quantile)[ _.]?(0\.)?95": " upper 90 ",
}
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
# Why a column of numbers is none of a fishery's series.
_ASIDE = {
    "a range or a margin": "ci|moe|margin|min|max",
    "a model's output": r"ssb|tsb|recruit\w*|pred\w*|fit(ted)?|expected|resid\w*|\w*msy|depletion"
    "|rss|spawning|mortality",
    NO_SERIES: f"per|prices?|revenue|usd|eur|gbp|{_LIMITS}"
    rf"|share|ratio|rates?|prop(ortion)?|ages?|temp\w*|sst|depth|samples?|nsamps?|ss|{_EFFORT}",
}


@dataclass(frozen=True)
class Meaning:
    """`role` is one of PARTS_OF_CATCH, "index" or "". `error` is "" for a column of values.

    An error is "cv", one of BOUNDS, or "se", "sd" or "var", with "log " before it if it is of logs.
    `coverage` is that of a bound's interval, in per cent, or 0 if its name does not say.
    `rest` holds the words that are not known, and `label` the name less its role and unit.
    `aside` says why the column is no catch or index.
    """

    role: str = ""
    error: str = ""
    unit: str = ""
    kind: str = ""
    rest: tuple[str, ...] = ()
    label: str = ""
    aside: str = ""
    coverage: int = 0
    is_log: bool = False
    is_percent: bool = False
    is_dead: bool = False
    is_catch_rate: bool = False

    @property
    def names_gear(self) -> bool:
        words = [word for word in self.rest if not (word.isdigit() and len(word) <= 2)]
        return bool(words) and all(re.fullmatch(_GEAR, word) for word in words)


@dataclass(frozen=True)
class Measure:
    """A column of values or of their errors."""

    at: int
    meaning: Meaning
    is_mapped: bool = False

    @property
    def series(self) -> str:
        return "catch" if self.meaning.role in PARTS_OF_CATCH else "index"


@functools.lru_cache(4096)
def _class_of(word: str) -> str:
    return next((name for name, words in _WORDS.items() if re.fullmatch(words, word)), "")


def _words(name: str) -> list[tuple[str, int, int]]:
    """Each word in lower case with no accents, and where it starts and ends."""
    found = []
    spaced = re.finditer(r"%|1[,. ]000s?|1?0+s|\d+|[A-Z]+s?(?![a-z])|[A-Z]?[^\W\dA-Z_]+", name)
    for match in spaced:
        word = squash(match[0]) or match[0].casefold()
        # As in totalcatch and LANDINGSKG.
        cut = None if _class_of(word) else _GLUED.search(word)
        parts = [one for one in word.partition(cut[0]) if one] if cut else [word]
        found += [(one, *match.span()) for one in (parts if all(map(_class_of, parts)) else [word])]
    return found


def classes_in(name: str) -> list[str]:
    return [_class_of(word) for word, *_ in _words(name)]


def _role(classes: set[str]) -> str:
    is_of_survey = "survey" in classes and classes & _OF_UNITS
    if classes & {"cpue", "index", "abundance"} or is_of_survey:
        return "index"
    if {"landings", "discards"} <= classes:
        return "catch"
    return next((part for part in reversed(PARTS_OF_CATCH) if part in classes), "")


def _unit_and_kind(classes: list[str]) -> tuple[str, str]:
    times = next((one for one in classes if one in ("1000", "million")), "")
    if base := next((one for one in classes if one in _UNITS), ""):
        return f"{times} {base}".strip(), "weight"
    if "weight" in classes:
        return "", "weight"
    if "numbers" in classes or classes[-1:] == ["fish"]:
        return f"{times} fish".strip(), "numbers"
    return times, ""


def _error(classes: set[str]) -> str:
    if "cv" in classes:
        return "cv"
    error = next((name for name in (*BOUNDS, "se", "sd", "var") if name in classes), "")
    return f"log {error}" if "log" in classes and error and error not in BOUNDS else error


def _with_errors_spelt_out(name: str) -> str:
    name = re.sub("(?i)(?<=s[de])(?=log)|(?<=log)(?=s[de]|var)", " ", name)
    for phrase, words in _PHRASES.items():
        name = re.sub(rf"(?i)(?<![a-z\d])(?<!\d\.)(?:{phrase})(?![a-z\d])", words, name)
    return name


def _without(name: str, words: list[tuple[str, int, int]], classes: set[str]) -> str:
    for word, start, end in words:
        if _class_of(word) in classes:
            name = name[:start] + " " * (end - start) + name[end:]
    return " ".join(re.sub(r"[(\[][\W_]*[)\]]", "", name).strip(" _.-,:'\u2019").split())


def _aside(rest: tuple[str, ...], role: str) -> str:
    """With no word for a series, one unknown word leaves a doubt: "Small boats" may be a gear."""
    reasons = [
        next((why for why, known in _ASIDE.items() if re.fullmatch(known, word)), "")
        for word in rest
        if not re.fullmatch(f"{_GEAR}|value", word)
    ]
    return next(filter(None, reasons), "") if role or all(reasons) else ""


def _without_effort(name: str) -> tuple[str, bool]:
    """What follows "per" is the effort, whose own unit says nothing of the fish."""
    name = re.sub(rf"(?i){_PER}(y|yr|year|annum)\b", "", name)
    effort = rf"{_PER} ?([\d,]+ ?|unit[ _.](of[ _.])?)?({_EFFORT})\d?(?![a-z])"
    name, count = re.subn(rf"(?i){effort}|(?<=catch)[ _.]?rates?", "", name)
    return name, bool(count)


@functools.lru_cache(4096)
def meaning(name: str) -> Meaning:
    name = re.sub(r"(?i)per ?cent\b", "%", unicodedata.normalize("NFC", name))
    name, is_rate = _without_effort(_with_errors_spelt_out(name))
    error, coverage = _error({*classes_in(name)}), 0
    if error:
        name = re.sub(rf"(?i)(?<![a-z])({_ABOUT_AN_ERROR})(?![a-z])", " ", name)
    if error in BOUNDS and (level := re.search(r"(?<!\d)(50|80|90|95|99)(?!\d)", name)):
        name, coverage = name.replace(level[0], " ", 1), int(level[0])
    words = _words(name)
    classes = [_class_of(word) for word, *_ in words]
    role, has = _role({*classes}), {*classes}
    # N is a unit beside a word for catch, or in brackets. Elsewhere it may be north.
    units = [
        one if role or len(words) == 1 or word not in "ng" or "(" in name[:start] else ""
        for one, (word, start, _) in zip(classes, words, strict=True)
    ]
    unit, kind = _unit_and_kind(units)
    is_rate = is_rate and role != "discards" and bool(role or unit)
    rest = tuple(word for one, (word, *_) in zip(classes, words, strict=True) if not one)
    is_derived = bool(has & {"log", "percent"}) and not error
    dropped = _ROLE_WORDS | ({*units} & _OF_UNITS) | {"dead"}
    dropped |= _OF_ERRORS if error and rest else set()
    return Meaning(
        "index" if is_rate else role,
        error,
        unit,
        kind or {"wpue": "weight", "npue": "numbers"}.get(squash(name)[:4], ""),
        rest,
        _without(name, words, dropped),
        NO_SERIES if is_derived else _aside(rest, role),
        coverage,
        is_log="log" in has,
        is_percent="percent" in has or any(word == "pse" for word, *_ in words),
        is_dead="dead" in has,
        is_catch_rate=is_rate or "cpue" in has,
    )


def is_total(label: str) -> bool:
    """As "Total" and "All gears" are, but not "All other gears" or "Total trawl"."""
    words = [(_class_of(word), word) for word, *_ in _words(label)]
    plural = "gears?|fleets?|areas?|regions?|months|quarters|seasons|countries|sectors|year"
    plural += "|artes|flotas|engins|flottilles"
    return any(one == "total" for one, _ in words) and all(
        one in ("total", "filler", *PARTS_OF_CATCH) or re.fullmatch(plural, word)
        for one, word in words
    )


def is_limit(label: str) -> bool:
    """Whether a label names only a limit on the catch, as "TAC" and "Agreed quota" do."""
    words = [word for word, *_ in _words(label) if not _class_of(word) and word != "agreed"]
    return bool(words) and all(re.fullmatch(_LIMITS, word) for word in words)


def is_period(label: str) -> bool:
    key = squash(label)
    is_month = len(key) >= 3 and key.isalpha() and bool(named_months(key))
    return is_month or bool(re.fullmatch(r"(q|qtr|quarter|trim(estre)?|season|month)\d\d?", key))


# The usual CV of any real series is between these.
LEAST_CV, MOST_CV = 0.01, 2.0
# Two readings of a standard error are alike if their CVs are within this ratio.
ALIKE = 1.25
FEWEST_YEARS = 4
# The `kind` of an entry whose `se` may be of the values or of their logs.
EITHER_SCALE = "either scale"
# From the least doubtful.
_PREFERENCE = ("cv", "log se", "log sd", "log var", "se", "sd", "var")
_CENTRES = {"mean", "median", "value"}


def usual(numbers: Floats) -> float:
    """Return the median of the numbers above 0."""
    known = numbers[np.isfinite(numbers) & (numbers > 0)]
    return float(np.median(known)) if len(known) else np.nan


def _subject(measure: Measure) -> tuple[str, ...]:
    return tuple(word for word in measure.meaning.rest if word not in _CENTRES)


def as_values(said: Meaning, name: str) -> Meaning:
    """Return the meaning of a column whose word for an error is part of its name."""
    return replace(said, error="", rest=(roles.squash(name),), label=name) if said.error else said


def in_context(numeric: list[Measure], names: Sequence[str]) -> list[Measure]:
    """Correct the columns whose names only look like those of errors, given the others."""
    keys = {roles.squash(name) for name in names}
    words = {word for measure in numeric for word in measure.meaning.rest}
    subjects = {_subject(measure) for measure in numeric if not measure.meaning.error}
    corrected = []
    for measure in numeric:
        said, name = measure.meaning, names[measure.at]
        key = roles.squash(name)
        is_south_east = said.error == "se" and words & {"ne", "nw", "sw"}
        # As in "High seas catch" and "Upper bay".
        is_place = said.error in BOUNDS and _subject(measure) not in {(), *subjects}
        if (is_south_east and _subject(measure) not in subjects - {()}) or is_place:
            said = as_values(said, name)
        elif key.endswith("lb") and f"{key[:-2]}ub" in keys:
            said = replace(said, error="lower", unit="", kind="")
        elif said.error == "sd" and keys & {"n", "nobs", "ntrips", "trips", "samplesize"}:
            said = replace(said, aside="perhaps the spread among samples, and no standard error")
        elif said.error in BOUNDS and said.is_log:
            said = replace(said, aside="an interval of logs")
        corrected.append(replace(measure, meaning=said))
    return corrected


def may_have_errors(measure: Measure) -> bool:
    """Sample sizes and logs stand between a series and its errors, and have none themselves."""
    said = measure.meaning
    is_sample_size = said == meaning("n")
    return measure.is_mapped or not (said.aside == NO_SERIES or is_sample_size)


def values_of(
    error: Measure, values: list[Measure], errors: list[Measure], candidates: list[int]
) -> Measure | None:
    """Return the values that an error is of: by name, by the order of the settings, or by place.

    `candidates` are the positions of all columns that could have an error, used or not.
    """
    said = error.meaning
    fitting = [
        column
        for column in values
        if not said.role or (column.meaning.role == "index") == (said.role == "index")
        if error.is_mapped
        or not (said.kind and column.meaning.kind)
        or said.kind == column.meaning.kind
    ]
    alike = [column for column in fitting if _subject(column) == _subject(error)]
    if _subject(error) and alike:
        return next((column for column in alike if column.meaning.role == said.role), alike[0])
    mapped = [column for column in errors if column.is_mapped and column.meaning.role == said.role]
    if error.is_mapped and len(mapped) == len(fitting):
        return fitting[mapped.index(error)]
    # R and pandas number the columns that share a name, as in cv and cv.1.
    if not all(map(str.isdigit, _subject(error))) and not error.is_mapped:
        return None
    before = [at for at in candidates if at < error.at][-1:] or candidates[:1]
    neighbour = next((column for column in fitting if column.at in before), None)
    if said.kind and not said.role and len(candidates) > 1:
        return next((column for column in fitting if column.meaning.kind == said.kind), None)
    likeliest = [
        column for column in fitting if column.meaning.role == (said.role or "index")
    ] or fitting
    if len(likeliest) == 1 and (len(errors) == 1 or said.role):
        return likeliest[0]
    return neighbour


def may_bound(error: Measure, numbers: Floats, estimates: Floats) -> bool:
    """Return False for a bound that is on the wrong side of its estimates."""
    if error.meaning.error not in BOUNDS:
        return True
    is_wrong = numbers > estimates if error.meaning.error == "lower" else numbers < estimates
    return bool(is_wrong.sum() <= 0.1 * np.isfinite(numbers).sum())


def best_of(errors: list[Measure]) -> list[Measure]:
    """Return the best error if there is one, and then the two bounds of an interval likewise."""
    if mapped := [error for error in errors if error.is_mapped]:
        return [min(mapped, key=lambda error: error.meaning.error != "cv")]
    by_kind = {error.meaning.error: error for error in reversed(errors)}
    best = [by_kind[kind] for kind in _PREFERENCE if kind in by_kind][:1]
    if lower := by_kind.get("lower"):
        for upper in errors:
            if (upper.meaning.error, upper.meaning.coverage) == ("upper", lower.meaning.coverage):
                return [*best, lower, upper]
    return best


def cv_of_log_se(se: ArrayLike) -> Floats:
    return np.sqrt(np.expm1(np.minimum(np.asarray(se), 10) ** 2))


def of_interval(lower: Floats, upper: Floats, coverage: int) -> dict[str, Any]:
    """Return the `cv` if the interval is lognormal, and the `se` if it is normal."""
    width = 2 * NormalDist().inv_cdf(0.5 + coverage / 200)
    ratio = upper / np.where(lower > 0, lower, np.nan)
    return {"cv": cv_of_log_se(np.log(ratio) / width), "se": np.abs(upper - lower) / width}


def of_column(
    error: Measure, numbers: Floats, name: str, notes: list[Message], *, has_sign: bool
) -> dict[str, Any]:
    """Return a column of errors as `cv` or `se`. `has_sign` is whether its cells end in %."""
    said = error.meaning
    numbers = np.sqrt(numbers) if said.error.endswith("var") else numbers
    size = usual(numbers)
    # A spreadsheet keeps 21% as 0.21, whatever the header says.
    if has_sign or (said.is_percent and size > 1):
        return {"cv": numbers / 100}
    if said.error == "cv" and size > MOST_CV:
        notes.append(say("cv_in_per_cent", name=name))
        return {"cv": numbers / 100}
    if said.error == "cv":
        return {"cv": numbers}
    if said.error.startswith("log"):
        return {"cv": cv_of_log_se(numbers)}
    if error.is_mapped or said.unit or not LEAST_CV <= size < MOST_CV:
        return {"se": numbers}
    return {"se": numbers, "kind": EITHER_SCALE}


def on_scale_of(interval: dict[str, Any], se: Floats) -> dict[str, Any]:
    """Return a standard error on whichever scale agrees better with the interval beside it."""
    off = {key: abs(np.log(usual(se) / usual(numbers))) for key, numbers in interval.items()}
    return {"cv": cv_of_log_se(se)} if off["cv"] < off["se"] else {"se": se}


def cv_of(cv: ArrayLike, se: ArrayLike, estimates: ArrayLike) -> Floats:
    """Return the CVs. Of an interval's two readings, the one that fits its shape is the smaller."""
    values = np.asarray(estimates, dtype=float)
    return np.array(np.fmin(np.asarray(cv), np.asarray(se) / np.where(values > 0, values, np.nan)))


def follows_its_values(se: Floats, estimates: Floats) -> bool:
    """Return whether errors rise and fall with their estimates, as those of logs do not."""
    is_known = (se > 0) & (estimates > 0)
    if not is_known.any():
        return False
    return bool(np.log(se[is_known] / estimates[is_known]).std() < np.log(se[is_known]).std())


def cv_of_unscaled(
    se: Floats, estimates: Floats, name: str, series: str, notes: list[Message]
) -> Floats:
    """Return the CVs of small standard errors, or raise InputError if their scale is unclear."""
    natural, of_logs = cv_of(np.nan, se, estimates), cv_of_log_se(se)
    if not LEAST_CV < usual(natural) < MOST_CV:
        notes.append(say("se_of_logs", name=name))
        return of_logs
    are_alike = 1 / ALIKE < usual(natural) / usual(of_logs) < ALIKE
    if are_alike or np.isfinite(natural).sum() < FEWEST_YEARS or follows_its_values(se, estimates):
        notes.append(say("se_on_natural_scale", name=name))
        return natural
    raise InputError.of(
        "which_se_scale",
        name=name,
        natural=usual(natural),
        of_logs=usual(of_logs),
        fix=roles.mapping(f"{series}_se", name),
        other_fix=roles.mapping(f"{series}_cv", name),
    )
