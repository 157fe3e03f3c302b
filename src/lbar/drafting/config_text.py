"""Hold a drafted config as blocks of commented settings, write it as YAML, and name its stocks."""

import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import yaml

from lbar.config.base import RESERVED
from lbar.results.outcome import printable

# A section of a config as a plain dict, before it has been validated.
Settings = dict[str, Any]

WIDTH = 100
FILL_IN = "FILL IN"
# Text that matches this needs no quotes: YAML cannot mistake it for a number, boolean or null.
_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z][\w ./-]*(?<! )", re.ASCII)
# These words in a file's name say nothing of the stock.
_VAGUE = (
    r"(?i)data|dat|lengths?|len|lf[dq]?|sizes?|comps?|freq\w*|means?|extract|export|raw|ss\d*|tip"
    r"|fleets?|gears?|input|book\d*|sheet\d*|final|copy|of|\d+|[a-z]"
)


class Hint(NamedTuple):
    """A setting that is written as a comment, for the user to switch on."""

    value: Any


class Block(Settings):
    """A section of the config that is written with one key on each line.

    Keyword arguments are comments: `Block({"lc": 30}, lc="Why")` writes `# Why` above `lc: 30`.
    """

    def __init__(self, settings: Any = (), **comments: str) -> None:
        super().__init__(settings)
        self.comments = comments

    def content(self) -> Settings:
        """Return the settings that lbar would read back: all but the Hints and empty sections."""
        settings = {
            key: value.content() if isinstance(value, Block) else value
            for key, value in self.items()
            if not isinstance(value, Hint)
        }
        return {key: value for key, value in settings.items() if value != {}}


def without_blanks(**settings: Any) -> Settings:
    """Return the keyword arguments as a dict, leaving out None, False, 0 and empty values."""
    return {key: value for key, value in settings.items() if value}


def shortened(value: Any) -> Any:
    """Replace each one-item list by its item, so that {"gear": ["trap"]} gives {"gear": "trap"}."""
    if isinstance(value, dict):
        return {key: shortened(inner) for key, inner in value.items()}
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _inline(value: Any) -> str:
    """Return a value as one line of YAML, quoting any text that could be read as another type."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(key)}: {_inline(value[key])}" for key in value) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if not isinstance(value, str):
        return json.dumps(value).removesuffix(".0")
    if _PLAIN.fullmatch(value):
        return value
    return yaml.safe_dump(value, default_style='"', width=math.inf, allow_unicode=True).strip()


def yaml_lines(block: Block, written_comments: set[str], indent: str = "") -> Iterator[str]:
    """Yield a block's lines of YAML, with its comments.

    Each comment is added to `written_comments` and is not written again, which keeps a config of
    many stocks short.
    """
    for key, value in block.items():
        if isinstance(value, Block) and not indent:
            yield ""
        for comment in printable(block.comments.get(key, "")).splitlines():
            if comment not in written_comments:
                written_comments.add(comment)
                for line in textwrap.wrap(comment, WIDTH - len(indent) - 2, break_on_hyphens=False):
                    yield f"{indent}# {line}"
        label = _inline(key)
        if isinstance(value, Hint):
            yield f"{indent}# {label}: {_inline(value.value)}"
        elif isinstance(value, Block):
            yield f"{indent}{label}:" if value.content() else f"{indent}# {label}:"
            yield from yaml_lines(value, written_comments, f"{indent}  ")
        elif isinstance(value, list) and dict in map(type, value):
            yield f"{indent}{label}:"
            for entry in value:
                yield f"{indent}  - {_inline(entry)}"
        else:
            yield f"{indent}{label}: {_inline(value)}"


def labelled(role: str, name: str) -> str:
    """Return a readable label for a species or gear. `role` is "species" or "gear".

    A code with no letters gets a prefix, as in "gear 3". A name in capitals is put in lower case if
    it has more than four characters, so "SNAPPER" becomes "snapper" but "COD" stays.
    """
    if name and not any(map(str.isalpha, name)):
        return f"{role} {name}"
    return name.lower() if name.isupper() and len(name) > 4 else name


def subject_of(*names: str) -> str:
    """Guess a stock's name from names of files or folders: "red hind" from red_hind_2020.csv.

    The first name with any informative words is used. The result is "" if there is none.
    """
    for name in names:
        stem = re.sub(r"(\.\w{1,7})+$", "", unicodedata.normalize("NFC", name))
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem))
        subject = " ".join(word for word in words if not re.fullmatch(_VAGUE, word))
        if subject.casefold() not in ("", "fish"):
            return subject
    return ""


def key_of(name: str, taken: Container[str]) -> str:
    """Return a key for a stock that is safe in the names of files, and is not yet taken."""
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).casefold())
    key = re.sub(r"[^a-z0-9]+", "_", unaccented)[:50].strip("_")
    if not re.search("[a-z]", key) or RESERVED.fullmatch(key):
        key = f"stock_{key}".rstrip("_")
    return unused_key(key, taken)


def unused_key(stem: str, taken: Container[str]) -> str:
    """Return the first of stem, stem_2, stem_3 and so on that is not taken."""
    key = stem
    number = 1
    while key in taken:
        number += 1
        key = f"{stem}_{number}"
    return key


def capitalised(name: str) -> str:
    """Put the first letter in upper case. Unlike `str.capitalize`, leave the rest unchanged."""
    return name[:1].upper() + name[1:]
