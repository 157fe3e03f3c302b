"""Whether each fish is mature, from the words or stages that its lab uses.

Each fish's sex, from codes in several languages.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.core.messages import flag, say
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold, present
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import MISSING, roman

# Patterns on a code without its case, accents, spaces and punctuation.
_IMMATURE = "i[mn]m?a[td]ur[eoa]?|imm?|immat|juv(?:enile?)?|virgin|yoy|belummatang"
_MATURE = (
    "mat|ma[td]ur[eoa]|adult[oa]?|(?:running|nearly)?ripe|running|gravid|(?:nearly)?spent"
    "|spawning(?:capable)?|postspawn(?:ing)?|regressing|regenerating|recovering|matang"
)
_NO, _YES = "0|i|no?|false", "1|m|y(?:es)?|true|si"
_UNKNOWN = (
    "u|unk?(?:nown)?|und(?:et(?:ermined)?)?|ind(?:et(?:erminate|erminad[oa])?)?|n[ds]|unstaged"
    "|not(?:staged|examined|determined|recorded)|abnormal|99+|88+|98"
    "|nodata|s[ie][nm]da[dt]os?|desconocid[oa]|inconnue?|missing|blank"
)
_STAGE = re.compile(
    r"(?:(?:stage|stade|estadio|tkg) ?|[fm](?=\d))?(\d+|[ivx]+)[ .]?([a-e])?(?:\W+[^\W\d]{4}.*)?"
)
_ICES = "ICES numbers"
# This share of a stage's fish may lie beyond the median length of the other kind.
MOST_CONTRARY, FEWEST_CONTRARY = 0.12, 3


class GonadStage(NamedTuple):
    scale: str
    rank: int
    substage: str


def _code(cell: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", cell.casefold())


def _stage(code: str) -> GonadStage | None:
    if re.fullmatch("[a-h][ab]?", code):
        return GonadStage("letters", ord(code[0]), code[1:])
    match = _STAGE.fullmatch(code)
    if not match or not (match[1].isdigit() or roman(match[1])):
        return None
    rank = roman(match[1]) or int(match[1])
    scale = "numbers" if rank <= 12 else _ICES if 61 <= rank <= 66 else "tens"
    return GonadStage(scale, rank, match[2] or "")


def _word_meaning(code: str) -> float | None:
    word = roles.squash(code)
    if re.fullmatch(_IMMATURE, word):
        return 0.0
    return 1.0 if re.fullmatch(_MATURE, word) else None


def _is_unknown(code: str) -> bool:
    return not re.search(r"\w", code) or bool(re.fullmatch(_UNKNOWN, roles.squash(code)))


def are_plain_words(cells: Sequence[str]) -> bool:
    """Whether a column, whatever its name, says only immature or mature, and says both."""
    codes = {cell for cell in {*cells} if not _is_unknown(cell) and cell.casefold() not in MISSING}
    return {_word_meaning(code) for code in codes} == {0.0, 1.0}


def _unstaged(codes: Collection[str]) -> set[str]:
    """Return the codes for fish that were not staged, or whose gonads were abnormal."""
    unstaged = {code for code in codes if _is_unknown(code)}
    ranks = {stage.rank for stage in map(_stage, codes) if stage}
    if 8 in ranks:
        unstaged.discard("9")
    else:
        unstaged.add("9")
    unstaged |= {code for code in codes if re.fullmatch(r"-\d+", code)} | {"66"}
    if {"ba", "bb", "ca", "cb", "da", "db"} & {*codes}:
        unstaged.add("f")
    return unstaged & {*codes}


def _stage_meaning(code: str, cuts: dict[str, GonadStage]) -> float | None:
    stage = _stage(code)
    if stage is None or stage.scale not in cuts:
        return None
    cut = cuts[stage.scale]
    # Stage 2 could be either side of a cut at 2b.
    if stage.rank == cut.rank and cut.substage > "a" and not stage.substage:
        return None
    return float(
        stage.rank > cut.rank
        or (stage.rank == cut.rank and (stage.substage or "a") >= cut.substage)
    )


def _cuts(codes: set[str], mature_from: str) -> dict[str, GonadStage]:
    """Return the first mature stage of each scale. ICES's two scales say which it is."""
    firsts = ["62", *(["bb"] if codes & {"ba", "bb"} else []), _code(mature_from)]
    cuts = {stage.scale: stage for stage in map(_stage, firsts) if stage}
    if "numbers" in cuts and {stage.scale for stage in map(_stage, codes) if stage} == {_ICES}:
        cuts[_ICES] = GonadStage(_ICES, 60 + cuts["numbers"].rank, "")
    return cuts


def _meanings(codes: set[str], reading: Reading) -> dict[str, float | None]:
    if reading.immature:
        return {code: float(code not in map(_code, reading.immature)) for code in codes}
    meanings = {code: _word_meaning(code) for code in codes}
    others = {code for code in codes if meanings[code] is None}
    if not reading.mature_from and all(re.fullmatch(f"{_NO}|{_YES}", code) for code in others):
        return meanings | {code: float(not re.fullmatch(_NO, code)) for code in others}
    cuts = _cuts(codes, reading.mature_from or "")
    return meanings | {code: 1.0 if code == "m" else _stage_meaning(code, cuts) for code in others}


def _refuse_stray_stage(rows: Rows, mature: Floats, lengths: Floats, codes: set[str]) -> None:
    """A stage at either end of a scale may be the lab's code for fish that it could not stage."""
    parsed = ((_stage(code), code) for code in codes)
    stages = sorted((stage, code) for stage, code in parsed if stage)
    is_measured = lengths > 0
    if len(stages) < 3 or len({*mature[is_measured & (mature >= 0)]}) < 2:
        return
    medians = [np.median(lengths[is_measured & (mature == kind)]) for kind in (0, 1)]
    is_contrary = np.where(mature == 1, lengths < medians[0], lengths > medians[1])
    ends = {stages[-1][1], *({"0", "7", "8", "9", "f"} & codes)}
    row_codes = rows["maturity"].each(_code, object)
    ranks = sorted(
        {stage.rank for stage, code in stages if code.isdigit() and stage.scale == "numbers"}
    )
    # A number far beyond the rest of its scale is in doubt whatever its fish's lengths.
    lone_ranks = {rank for below, rank in itertools.pairwise(ranks) if rank >= max(below + 3, 7)}
    for stage, code in stages:
        in_stage = is_measured & (row_codes == code)
        alike = is_measured & ~in_stage & (mature == mature[in_stage].max(initial=0))
        contrary = is_contrary[in_stage].sum()
        allowed = MOST_CONTRARY + 2 * is_contrary[alike].sum() / max(alike.sum(), 1)
        is_mixed = contrary >= max(FEWEST_CONTRARY, allowed * in_stage.sum())
        if (code in ends and is_mixed and alike.any()) or stage.rank in lone_ranks:
            name = rows.header.name("maturity")
            fix = flag("missing", f"{name}={code}")
            raise InputError.of("stage_like_unknown", name=name, stage=code, fix=fix)


def _refuse_unlisted_unknown(rows: Rows, mature: Floats, lengths: Floats, codes: set[str]) -> None:
    """All that `immature` omits counts as mature, but not a code whose fish are of any length."""
    row_codes, is_measured = rows["maturity"].each(_code, object), lengths > 0
    immature = lengths[is_measured & (mature == 0)]
    is_short = lengths < (np.median(immature) if len(immature) else 0)
    # Numbered stages are left to the list, since it is the answer to the question about them.
    for code in sorted(codes):
        in_code = is_measured & (row_codes == code) & (mature == 1)
        others = is_measured & (mature == 1) & ~in_code
        allowed = MOST_CONTRARY / 2 + 2 * is_short[others].sum() / max(others.sum(), 1)
        is_mixed = is_short[in_code].sum() >= max(FEWEST_CONTRARY, allowed * in_code.sum())
        if is_mixed and others.any() and _word_meaning(code) is None and not code.isdigit():
            name = rows.header.name("maturity")
            fix = flag("missing", f"{name}={code}")
            raise InputError.of("code_like_unknown", name=name, code=code, fix=fix)


def read_maturity(rows: Rows, lengths: Floats, reading: Reading, source: Dataset) -> Floats:
    """Return 1, 0 or NaN for each row. What differs in meaning among labs is asked."""
    column, name = rows["maturity"], rows.header.name("maturity")
    codes = {_code(cell) for cell in column.values if not rows.parser.is_missing(cell, name)}
    codes = {code for code in codes if not rows.parser.is_missing(code, name)}
    if absent := {*map(_code, reading.immature)} - codes:
        raise InputError.of("code_absent", name=name, absent=sorted(absent), codes=sorted(codes))
    if unstaged := _unstaged(codes) - {*map(_code, reading.immature)}:
        source.notes.append(say("stages_unread", name=name, codes=sorted(unstaged)))
    codes -= unstaged
    meanings = _meanings(codes, reading)
    if unclear := sorted(code for code, meaning in meanings.items() if meaning is None):
        if not reading.mature_from and all(map(_stage, unclear)):
            raise InputError.of("stages_need_a_cut", name=name, codes=sorted(codes))
        fix = flag("missing", f"{name}=VALUE")
        raise InputError.of("maturity_words", name=name, codes=unclear, fix=fix)
    mature: Floats = column.each(lambda cell: meanings.get(_code(cell), math.nan))
    refuse = _refuse_unlisted_unknown if reading.immature else _refuse_stray_stage
    refuse(rows, mature, lengths, codes)
    return mature


# Patterns on a code without its case, accents, spaces and punctuation.
_WORDS = {
    "female": "f|fem|females?|hembras?|femeas?|femelles?|femmin[ae]|betina|weiblich|vrouw"
    "|hunn|hona",
    "male": "m|males?|machos?|maschio?|jantan|mannlich|man|hann|hane",
}
_SIGNS = {"\u2640": "female", "\u2642": "male"}
# Initials that tell the sexes only as a pair, the female's first: Spanish, German, Dutch and
# Indonesian. Beside F and M, H is a hermaphrodite and J a juvenile.
_PAIRS = (("h", "m"), ("w", "m"), ("v", "m"), ("b", "j"))
_UNSEXED = "[uijnx]|n[ds]|un[dks].*|ind.*|i[mn]m?.*|juv.*|not.*|herm.*|trans.*|both|combined|99?"
# Beside F, more H than this are no hermaphrodites, but another lab's females.
MOST_HERMAPHRODITES = 0.1


def sex_of(cell: str) -> str:
    """Return "female", "male" or "" for a code that needs no others to be understood."""
    word = roles.squash(cell)
    sexes = (sex for sex, pattern in _WORDS.items() if re.fullmatch(pattern, word))
    return _SIGNS.get(cell) or next(sexes, "")


def _is_unsexed(code: str) -> bool:
    return not re.match(r"\w", code) or bool(re.fullmatch(_UNSEXED, roles.squash(code)))


def read_sexes(column: pd.Series, name: str, reading: Reading, source: Dataset) -> pd.Categorical:
    """Return each row's sex. Codes that are not understood leave a doubt in the source."""
    codes = [fold(code) for code in present(column)]
    sexes = {code: sex_of(code) for code in codes}
    if absent := {*map(fold, reading.female)} - {*codes}:
        raise InputError.of("code_absent", name=name, absent=sorted(absent), codes=codes)
    if reading.female:
        sexes |= {fold(code): "female" for code in reading.female}
    for female, male in _PAIRS:
        if {female, male} <= {*codes} and "female" not in sexes.values():
            sexes |= {female: "female", male: "male"}
    unclear = [code for code in codes if not sexes[code] and not _is_unsexed(code)]
    if reading.female and unclear and "male" not in sexes.values():
        # Of 0, 1, 2 and 3, the sexes are 1 and 2. Otherwise the males are the commonest left.
        sexes[min(unclear, key=lambda code: code not in ("1", "2"))] = "male"
    is_unclear = column.map(lambda code: fold(code) in unclear).astype(bool)
    is_doubtful = "female" not in sexes.values() or is_unclear.mean() > MOST_HERMAPHRODITES
    if unclear and is_doubtful and not reading.female:
        source.doubts["sex"] = say(
            "sex_codes_unknown", name=name, codes=[*map(repr, present(column))]
        )
    return pd.Categorical(column.map(lambda code: sexes.get(fold(code), "")).astype(str))
