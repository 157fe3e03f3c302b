"""Each fish's sex, from codes in several languages."""

from __future__ import annotations

import re

import pandas as pd

from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold, present
from lbar.messages import say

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
