"""Small pieces of English shared by messages and reports."""

import itertools
import math
import re
from collections.abc import Iterable

# A picture in Markdown: the text up to its path, and the path.
IMAGE_LINK = re.compile(r"(!\[[^\]]*\]\()([^)\s]+)")
NOT_FOR_SHARING = "NOT FOR SHARING: confidentiality.fit_withheld is set."
RULE_NAMES = {
    "ofl": "OFL",
    "abc": "ABC",
    "acl": "ACL",
    "indexed": "Indexed catch",
    "rfb": "ICES rfb",
    "chr": "ICES chr",
    "rb": "ICES rb",
    "size_limit": "Size limit",
}


def list_years(years: Iterable[float]) -> str:
    listed = [f"{year:.6g}" for year in years]
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8} more" if len(listed) > 8 else "")


def year_ranges(years: Iterable[float]) -> str:
    """Write whole years in order, with each run of them as its two ends."""
    runs = (
        [year for _, year in run]
        for _, run in itertools.groupby(enumerate(years), lambda pair: pair[1] - pair[0])
    )
    return join_words(
        f"{run[0]:.0f}" + (f" to {run[-1]:.0f}" if len(run) > 1 else "") for run in runs
    )


def join_words(words: Iterable[str]) -> str:
    *first, last = [*words] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def listed(names: Iterable[str], most: int = 8) -> str:
    """Join the first few names, and say how many more there are."""
    names = list(names)
    is_cut = len(names) > most + 1
    return join_words([*names[:most], f"{len(names) - most} more"] if is_cut else names)


def plural(count: float, noun: str) -> str:
    ending = "es" if noun.endswith("x") else "s"
    return f"{count:,.0f} {noun if count == 1 else noun + ending}"


def describe_changes(count: int) -> str:
    return plural(count, "change") if count else "no change"


def target_name(target_spr: float) -> str:
    return f"F{100 * target_spr:.3g}%"


def percent(share: float) -> str:
    if share > 0.99:
        return "over 99%"
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def amount(value: float, unit: str = "") -> str:
    """Write three significant digits, or whole numbers from 1,000, with no exponent."""
    if math.isinf(value):
        return "unbounded"
    decimals = max(2 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:,.{decimals}f} {unit}".strip()


def advised(rule: str, value: float, unit: str) -> str:
    """Write a rule's catch or minimum length, which is NaN where it gave no advice."""
    if math.isnan(value):
        return "none"
    if rule == "size_limit":
        return f"{value:g} {unit}" if value else "none needed"
    return amount(value, unit)


def procedure_name(key: str) -> str:
    """Name a catch rule, or a procedure that is compared with the rules."""
    return RULE_NAMES.get(key) or key.capitalize()


def scenario_name(key: str) -> str:
    """Name a course of catches in the projections."""
    kind, _, rest = key.partition(" ")
    if kind == "catch":
        return f"{float(rest):,.10g} a year"
    return f"Constant {RULE_NAMES[rest]}" if kind == "constant" else procedure_name(key)


def basis_name(basis: str) -> str:
    """Name the rules behind a catch in the table of risks. Several can give the same catch."""
    return ", ".join(map(procedure_name, basis.split(", ")))


def without_name_hashes(text: str) -> str:
    """Replace hidden names' hashes by numbers, since a guess could be tested against a hash."""
    seen: dict[str, int] = {}
    return re.sub(
        r"\(not shown [0-9a-f]{8}\)",
        lambda match: f"(not shown {seen.setdefault(match[0], len(seen) + 1)})",
        text,
    )


def source_name(series: str, gear: str) -> str:
    """Name one of the integrated model's sources of data, such as "trawl lengths"."""
    return f"{gear} {series.replace('composition', 'lengths')}".strip()
