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

# A part of a config, as it is before it has been validated.
Settings = dict[str, Any]

WIDTH = 100
FILL_IN = "FILL IN"
# YAML reads such text as itself, with no quotes.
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
    """A section of the config whose keys get a line each, with any comment above its key."""

    def __init__(self, settings: Any = (), **comments: str) -> None:
        super().__init__(settings)
        self.comments = comments

    def content(self) -> Settings:
        """Return what lbar would read from the text, which has no hints or empty sections."""
        settings = {
            key: value.content() if isinstance(value, Block) else value
            for key, value in self.items()
            if not isinstance(value, Hint)
        }
        return {key: value for key, value in settings.items() if value != {}}


def without_blanks(**settings: Any) -> Settings:
    return {key: value for key, value in settings.items() if value}


def shortened(value: Any) -> Any:
    """Write each list of one item as that item, as a person would."""
    if isinstance(value, dict):
        return {key: shortened(inner) for key, inner in value.items()}
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _inline(value: Any) -> str:
    """Write a value as YAML on one line, in which any text stays text."""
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
    """Yield a block's lines. Each comment is written once, so that a region's config is short."""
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
    """Put its role before a bare code, as in "gear 3", and write SNAPPER as snapper."""
    if name and not any(map(str.isalpha, name)):
        return f"{role} {name}"
    return name.lower() if name.isupper() and len(name) > 4 else name


def subject_of(*names: str) -> str:
    """Return what the first telling name says of the stock: "red hind" from red_hind_2020.csv."""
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
    return name[:1].upper() + name[1:]
