"""Names and keys for the stocks that `inspect` and `init` draft."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Collection

from lbar.config.base import RESERVED

# Words in a file's name that say nothing of the stock.
_VAGUE = re.compile(
    r"data|dat|lengths?|len|lf[dq]?|sizes?|comps?|freq\w*|means?|extract|export|raw|ss\d*|tip"
    r"|fleets?|gears?|input|book\d*|sheet\d*|final|copy|of|\d+|[a-z]",
    re.IGNORECASE,
)


def _has_letter(text: str) -> bool:
    return any(map(str.isalpha, text))


def labelled(role: str, value: str) -> str:
    """A bare code with what it is the code of, and a name that is all capitals in lower case."""
    if value and not _has_letter(value):
        return f"{role} {value}"
    return value.lower() if value.isupper() and len(value) > 4 else value


def capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]


def subject_of(*names: str) -> str:
    """What the first name to say anything of the stock says. Each may be a file's."""
    for name in names:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(\.\w{1,7})+$", "", name))
        words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", spaced))
        subject = " ".join(word for word in words if not _VAGUE.fullmatch(word))
        if subject.casefold() not in ("", "fish"):
            return subject
    return ""


def key_of(name: str, taken: Collection[str]) -> str:
    """A key that can name files, and is none of those taken."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).casefold())
    key = re.sub(r"[^a-z0-9]+", "_", plain)[:50].strip("_")
    if not _has_letter(key) or RESERVED.fullmatch(key):
        key = f"stock_{key}".rstrip("_")
    return unused(key, taken)


def unused(key: str, taken: Collection[str]) -> str:
    keys = itertools.chain([key], (f"{key}_{number}" for number in itertools.count(2)))
    return next(one for one in keys if one not in taken)
