"""Translate the codes that labs write for a fish's age, maturity and sex.

Ages may be in months, in Roman numerals, or end in a plus group. Maturity may be in words, or in
stages on one of several scales. Where labs use a code in different ways, an InputError asks the
analyst what it means. The `add_` functions add columns to `rows.table` in place.
"""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.core.messages import flag, say
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column
from lbar.ingest.filters import fold, present
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import MISSING, roman
from lbar.ingest.roles import AGE, AGE_UNITS, first_among, first_match, squash, words_in

# How many of each unit of age make a year.
PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
PLUS_GROUP_MARK = re.compile(
    r"(?i)^(?:>=?|\u2265|\+) ?|[ _.]?(?:\+|plus"
    # As in "8 and over", "8 y más" and "8 ke atas".
    r"|(?:and|&|or|y|o|e|ou|et|und|oder|dan|ke) "
    r"(?!under|young|less|below|menos|moins|bawah)[^\W\d]+)$"
)

# The words for maturity and sex are patterns on a code with no case, accents or punctuation.
_MATURITY_WORDS = {
    "immature": "i[mn]m?a[td]ur[eoa]?|imm?|immat|juv(enile?)?|virgin|yoy|belummatang",
    "mature": "mat|ma[td]ur[eoa]|adult[oa]?|(running|nearly)?ripe|running|gravid|(nearly)?spent"
    "|spawning(capable)?|postspawn(ing)?|regressing|regenerating|recovering|matang",
}
_NO_OR_YES = {"immature": "0|i|no?|false", "mature": "1|m|y(es)?|true|si"}
_UNSTAGED = (
    "u|unk?(nown)?|und(et(ermined)?)?|ind(et(erminate|erminad[oa])?)?|n[ds]|unstaged"
    "|not(staged|examined|determined|recorded)|abnormal|99+|88+|98"
    "|nodata|s[ie][nm]da[dt]os?|desconocid[oa]|inconnue?|missing|blank"
)
# A number or a numeral, with any sub-stage and description, as in "stage 2b" and "III - ripe".
_NUMBERED_STAGE = (
    r"(?:(?:stage|stade|estadio|tkg) ?|[fm](?=\d))?(\d+|[ivx]+)[ .]?([a-e]?)(?:\W+[^\W\d]{4}.*)?"
)
# A fish is "contrary" if it is mature but shorter than the median immature fish, or immature but
# longer than the median mature fish. A code is suspected of meaning "unknown" if its share of
# contrary fish is too high (see `_codes_of_all_lengths`), and they number at least FEWEST_CONTRARY.
MOST_CONTRARY, FEWEST_CONTRARY = 0.12, 3

_SEX_WORDS = {
    "female": "f|fem|females?|hembras?|femeas?|femelles?|femmin[ae]|betina|weiblich|vrouw"
    "|hunn|hona",
    "male": "m|males?|machos?|maschio?|jantan|mannlich|man|hann|hane",
}
_SEX_SIGNS = {"\u2640": "female", "\u2642": "male"}
# These initials tell the sexes only as a pair, the female's first: in Spanish, German, Dutch and
# Indonesian. Beside F and M, H is a hermaphrodite and J a juvenile.
_SEX_INITIALS = (("h", "m"), ("w", "m"), ("v", "m"), ("b", "j"))
_UNSEXED = "[uijnx]|n[ds]|un[dks].*|ind.*|i[mn]m?.*|juv.*|not.*|herm.*|trans.*|both|combined|99?"
# If codes that are not understood cover more than this share of the fish, they may be another lab's
# females, such as H (hembra) beside F, and not hermaphrodites. The analyst is then asked.
MOST_HERMAPHRODITES = 0.1


def age_unit_in(cell: str) -> str:
    """Return the unit of time that a cell names, or "". Single letters are too vague to count."""
    return first_match(AGE_UNITS, squash(cell)) if len(squash(cell)) > 1 else ""


def _age_unit_in_name(name: str) -> str:
    """Return the unit in a name such as age_months or AgeD. A single letter must end the name."""
    words = words_in(name)
    ending = re.sub(f".*(?:{AGE})(?:in|en|em)?", "", squash(name))
    units = {*map(age_unit_in, [*words, ending]), first_match(AGE_UNITS, "".join(words[-1:]))}
    return first_among(PER_YEAR, units)


def _written_ages(rows: Rows) -> Floats:
    """Return the ages in the file's own unit, with NaN for words and negative numbers."""
    column = rows["age"]
    cells = [PLUS_GROUP_MARK.sub("", cell) for cell in column.values]
    # One or two codes such as X and I are more likely marks than numerals.
    if sum(map(bool, map(roman, cells))) >= 3:
        cells = [str(roman(cell) or cell) for cell in cells]
    words = [
        cell for cell in cells if not re.search(r"\d", cell) and rows.parser.value(cell) is None
    ]
    if words:
        quoted = [rows.quote(word[:20]) for word in sorted(words)]
        rows.source.notes.append(say("ages_unread", codes=quoted))
    numbers = Column(np.where(np.isin(cells, words), "", cells).astype(object), column.codes)
    ages = rows.parser.column(numbers, rows.header.name("age"), rows.lines, signed=True)
    return np.where(ages < 0, np.nan, ages)


def add_ages(rows: Rows) -> None:
    """Add each fish's age to `rows.table`.

    `age` is in years, and `written_age` is in the file's unit. `is_plus` marks a plus group.
    `has_age_unit` is False if no unit was stated, so that years were assumed.
    """
    header, table = rows.header, rows.table
    table["written_age"] = ages = _written_ages(rows)
    is_aged = ages >= 0
    is_plus = rows["age"].each(PLUS_GROUP_MARK.search, bool) & is_aged
    # Where young fish are 0+, 1+ and 2+, the sign only means growth since the last annulus.
    if len(np.unique(ages[is_plus])) >= 3 or np.any(ages[is_plus] <= 1):
        is_plus &= ~rows.matches("age", r".*\+")
    table["is_plus"] = is_plus | rows.matches("plus_group", r"\+")
    # A row of units may stand under the names.
    below = header.peek(header.roles["age"])[0]
    unit = rows.reading.age_unit or _age_unit_in_name(header.name("age")) or age_unit_in(below)
    units = pd.Series(unit, table.index)
    if "age_unit" in rows and not rows.reading.age_unit:
        units[:] = rows["age_unit"].each(lambda cell: _age_unit_in_name(f"age {cell}"), object)
        stated = [name for name in PER_YEAR if name in {*units[is_aged]}]
        # If the rows state at most one unit, a blank cell takes that unit or the default.
        if len(stated) < 2:
            units[rows["age_unit"].each(rows.parser.is_blank, bool)] = (
                "".join(stated) or unit or "years"
            )
        if lines := [*rows.lines[is_aged & (units == "")]]:
            raise InputError.of("age_unit_missing", name=header.name("age_unit"), line=lines[0])
        unit = " and ".join(stated) or unit
    if unit:
        rows.detected["age unit"] = unit
    table["age"] = ages / units.map(PER_YEAR).fillna(1)
    table["has_age_unit"] = bool(unit)


class GonadStage(NamedTuple):
    """A stage of maturity. Stages on the same scale sort from the least mature."""

    scale: str
    rank: int
    substage: str


def _code(cell: str) -> str:
    """Return one spelling of a code for maturity, so that 2.0 is 2."""
    return re.sub(r"(?<=\d)[.,]0+$", "", cell.casefold())


def _stages(codes: Iterable[str]) -> dict[str, GonadStage]:
    """Map each code that is a gonad stage, such as "2b" or "iii", to its scale and rank."""
    stages = {}
    for code in codes:
        match = re.fullmatch(_NUMBERED_STAGE, code)
        if re.fullmatch("[a-h][ab]?", code):
            stages[code] = GonadStage("letters", ord(code[0]), code[1:])
        elif match and (match[1].isdigit() or roman(match[1])):
            rank = roman(match[1]) or int(match[1])
            scale = "ICES numbers" if 61 <= rank <= 66 else "tens"
            stages[code] = GonadStage("numbers" if rank <= 12 else scale, rank, match[2])
    return stages


def _maturity_in_words(code: str) -> str:
    return first_match(_MATURITY_WORDS, squash(code))


def _means_unstaged(code: str) -> bool:
    return not re.search(r"\w", code) or bool(re.fullmatch(_UNSTAGED, squash(code)))


def are_maturity_words(cells: Iterable[str]) -> bool:
    """Return whether a column, whatever its name, says only immature or mature, and says both."""
    codes = (cell for cell in cells if not _means_unstaged(cell) and cell.casefold() not in MISSING)
    return {*map(_maturity_in_words, codes)} == {"immature", "mature"}


def _unstaged(codes: set[str]) -> set[str]:
    """Return the codes for fish that were not staged, or whose gonads were abnormal."""
    unstaged = {code for code in codes if _means_unstaged(code) or re.fullmatch(r"-\d+|66", code)}
    # Unless there is a stage 8, a 9 is the usual code for unknown.
    if all(stage.rank != 8 for stage in _stages(codes).values()):
        unstaged.add("9")
    # In ICES's scale of letters, F is abnormal.
    if any(re.fullmatch("[bcd][ab]", code) for code in codes):
        unstaged.add("f")
    return unstaged & codes


def _maturity_of_codes(codes: set[str], reading: Reading) -> dict[str, bool]:
    """Return whether each code means mature. Those that are unclear are left out."""
    if reading.immature:
        return {code: code not in map(_code, reading.immature) for code in codes}
    words = {code: _maturity_in_words(code) or first_match(_NO_OR_YES, code) for code in codes}
    # Codes such as 0, 1 and I mean no or yes only if none of the others could be a stage.
    has_no_stages = all(words.values()) and not reading.mature_from
    is_mature = {
        code: words[code] == "mature"
        for code in codes
        if has_no_stages or _maturity_in_words(code) or code == "m"
    }
    # A scale's "cut" is its first mature stage. ICES's two scales fix theirs at 62 and Bb. The
    # `mature_from` setting gives the cut for its own scale, and overrides those.
    firsts = ["62", "bb" if codes & {"ba", "bb"} else "", _code(reading.mature_from or "")]
    cuts = {stage.scale: stage for stage in _stages(firsts).values()}
    stages = _stages(codes)
    if "numbers" in cuts and {stage.scale for stage in stages.values()} == {"ICES numbers"}:
        cuts["ICES numbers"] = GonadStage("", 60 + cuts["numbers"].rank, "")
    for code, (scale, rank, substage) in stages.items():
        cut = cuts.get(scale)
        # Stage 2 could be on either side of a cut at 2b.
        if cut and (substage or rank != cut.rank or cut.substage <= "a"):
            is_mature.setdefault(code, (rank, substage or "a") >= (cut.rank, cut.substage))
    return is_mature


def _codes_of_all_lengths(fish: pd.DataFrame, most_contrary: float) -> set[str]:
    """Return the maturity codes whose fish have lengths that do not fit their maturity.

    Such a code may be the lab's for fish that it could not stage. A code is returned if its share
    of contrary fish reaches `most_contrary` plus twice the share among the other codes of the same
    maturity. `fish` has the columns `code`, `mature` and `length`.
    """
    fish = fish[fish["length"] > 0]
    immature, mature = fish.groupby("mature")["length"].median().reindex([0, 1])
    is_contrary = (fish["length"] < immature).where(fish["mature"] == 1, fish["length"] > mature)
    counts = is_contrary.groupby([fish["mature"], fish["code"]]).agg(["sum", "size"])
    rest = counts.groupby("mature").transform("sum") - counts
    allowed = counts["size"] * (most_contrary + 2 * rest["sum"] / rest["size"])
    return {code for _, code in counts.index[counts["sum"] >= np.maximum(allowed, FEWEST_CONTRARY)]}


def _stray_stages(fish: pd.DataFrame, codes: set[str]) -> list[str]:
    """Return the stages, at an end of their scale, that look like codes for unknown."""
    stages = _stages(codes)
    if len(stages) < 3 or fish["mature"].nunique() < 2:
        return []
    ordered = sorted(stages, key=stages.__getitem__)
    strays = _codes_of_all_lengths(fish, MOST_CONTRARY) & {ordered[-1], "0", "7", "8", "9", "f"}
    # A number far beyond the rest of its scale is in doubt whatever its fish's lengths.
    numbers = (code for code in ordered if code.isdigit() and stages[code].scale == "numbers")
    for below, code in itertools.pairwise(numbers):
        if int(code) >= max(int(below) + 3, 7):
            strays.add(code)
    return [code for code in ordered if code in strays]


def add_maturity(rows: Rows) -> None:
    """Set each fish's `mature` to 1, 0 or NaN."""
    table, reading = rows.table, rows.reading
    column, name = rows["maturity"], rows.header.name("maturity")
    is_missing = rows.parser.is_missing
    codes = {
        _code(cell)
        for cell in column.values
        if not (is_missing(cell, name) or is_missing(_code(cell), name))
    }
    listed = {*map(_code, reading.immature)}
    if absent := sorted(listed - codes):
        raise InputError.of("code_absent", name=name, absent=absent, codes=sorted(codes))
    if unstaged := _unstaged(codes) - listed:
        rows.source.notes.append(say("stages_unread", name=name, codes=sorted(unstaged)))
    codes -= unstaged
    is_mature = _maturity_of_codes(codes, reading)
    if unclear := sorted(codes - {*is_mature}):
        if not reading.mature_from and len(_stages(unclear)) == len(unclear):
            raise InputError.of("stages_need_a_cut", name=name, codes=sorted(codes))
        fix = flag("missing", f"{name}=VALUE")
        raise InputError.of("maturity_words", name=name, codes=unclear, fix=fix)
    table["mature"] = column.each(lambda cell: is_mature.get(_code(cell)))
    fish = table[["length", "mature"]].assign(code=column.each(_code, object))
    if listed:
        # Numbered stages are not queried here, because the `immature` setting is how the analyst
        # answers the question about them.
        mixed = _codes_of_all_lengths(fish, MOST_CONTRARY / 2) - listed
        strays = sorted(code for code in mixed if not (code.isdigit() or _maturity_in_words(code)))
    else:
        strays = _stray_stages(fish, codes)
    if strays:
        question = "code_like_unknown" if listed else "stage_like_unknown"
        fix = flag("missing", f"{name}={strays[0]}")
        raise InputError.of(question, name=name, code=strays[0], fix=fix)


def sex_of(cell: str) -> str:
    """Return "female" or "male" for a code that is unambiguous on its own, or else ""."""
    return _SEX_SIGNS.get(cell) or first_match(_SEX_WORDS, squash(cell))


def add_sexes(rows: Rows) -> None:
    """Set each fish's `sex_name` to "female", "male" or "".

    If the codes are not understood, a question for the analyst goes in `rows.source.doubts`.
    """
    table, name = rows.table, rows.header.name("sex")
    spellings = present(table["sex"])
    codes = [*map(fold, spellings)]
    females = {*map(fold, rows.reading.female)}
    if absent := sorted(females.difference(codes)):
        raise InputError.of("code_absent", name=name, absent=absent, codes=codes)
    sexes = {code: "female" if code in females else sex_of(code) for code in codes}
    for female, male in _SEX_INITIALS:
        if female in codes and male in codes and "female" not in sexes.values():
            sexes |= {female: "female", male: "male"}
    unclear = [
        code
        for code in codes
        if not sexes[code] and re.match(r"\w", code) and not re.fullmatch(_UNSEXED, squash(code))
    ]
    column = table["sex"].map(fold)
    if unclear and not females:
        if "female" not in sexes.values() or column.isin(unclear).mean() > MOST_HERMAPHRODITES:
            quoted = [*map(repr, spellings)]
            rows.source.doubts["sex"] = say("sex_codes_unknown", name=name, codes=quoted)
    elif unclear and "male" not in sexes.values():
        # The analyst has named the females' code. The males' is 1 or 2 if either is left, and
        # otherwise the commonest unclear code.
        sexes[max(unclear, key=lambda code: code in ("1", "2"))] = "male"
    table["sex_name"] = pd.Categorical(column.map(sexes | {"": ""}).astype(str))
