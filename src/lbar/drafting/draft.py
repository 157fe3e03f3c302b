"""A part of a config with its comments, and its text as YAML.

Names and keys for the stocks that `inspect` and `init` draft.
"""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml

from lbar.config.base import RESERVED
from lbar.results.outcome import printable

WIDTH = 100
_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z][\w ./-]*(?<! )", re.ASCII)


class Hint(NamedTuple):
    """A setting that is written as a comment, for the user to switch on."""

    value: Any


@dataclass
class Block:
    """Keys that are written a line each. `comments` go above the keys that they explain."""

    settings: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)

    def set(self, key: str, value: Any, comment: str = "") -> None:
        self.settings[key], self.comments[key] = value, comment

    @property
    def content(self) -> dict[str, Any]:
        """What the text means to lbar."""
        found = {k: v.content if isinstance(v, Block) else v for k, v in self.settings.items()}
        return {k: v for k, v in found.items() if not isinstance(v, Hint) and v != {}}


def flow(value: Any) -> str:
    """YAML on one line, in which any text stays text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if isinstance(value, str) and not _PLAIN.fullmatch(value):
        return yaml.safe_dump(value, default_style='"', width=math.inf, allow_unicode=True).strip()
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _lines(block: Block, depth: int, said: set[str]) -> Iterator[str]:
    indent = "  " * depth
    for key, value in block.settings.items():
        if isinstance(value, Block) and not depth:
            yield ""
        for comment in printable(block.comments.get(key, "")).splitlines():
            wrapped = textwrap.wrap(comment, WIDTH - len(indent) - 2, break_on_hyphens=False)
            yield from (f"{indent}# {line}" for line in wrapped if comment not in said)
            said.add(comment)
        if isinstance(value, Hint):
            yield f"{indent}# {flow(key)}: {flow(value.value)}"
        elif isinstance(value, Block):
            yield f"{indent}{'' if value.content else '# '}{flow(key)}:"
            yield from _lines(value, depth + 1, said)
        elif isinstance(value, list) and any(isinstance(one, dict) for one in value):
            yield f"{indent}{flow(key)}:"
            yield from (f"{indent}  - {flow(one)}" for one in value)
        else:
            yield f"{indent}{flow(key)}: {flow(value)}"


def text_of(config: Block) -> str:
    """Each comment is written once, so that a region's config stays short."""
    return "".join(f"{line}\n" for line in _lines(config, 0, set()))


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
