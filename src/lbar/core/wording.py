"""Small pieces of English shared by messages and reports."""

import itertools
import math
import re
from collections.abc import Iterable

# Matches a Markdown image. Group 1 is "![caption](" and group 2 is the path.
IMAGE_LINK = re.compile(r"(!\[[^\]]*\]\()([^)\s]+)")
NOT_FOR_SHARING = "NOT FOR SHARING: confidentiality.fit_withheld is set."
# The display names of the advice rules. OFL is the overfishing limit, ABC the acceptable biological
# catch and ACL the annual catch limit.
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
    """Write the first eight years, which may be fractional, and say how many more there are."""
    listed = [f"{year:.6g}" for year in years]
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8} more" if len(listed) > 8 else "")


def year_ranges(years: Iterable[float]) -> str:
    """Write sorted whole years as ranges: 2001, 2002, 2003, 2007 as "2001 to 2003 and 2007"."""
    runs = (
        [year for _, year in run]
        for _, run in itertools.groupby(enumerate(years), lambda pair: pair[1] - pair[0])
    )
    return join_words(
        f"{run[0]:.0f}" + (f" to {run[-1]:.0f}" if len(run) > 1 else "") for run in runs
    )


def join_words(words: Iterable[str]) -> str:
    """Join words as "a, b and c". No words give an empty string."""
    *first, last = [*words] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def listed(names: Iterable[str], most: int = 8) -> str:
    """Join the first few names, and say how many more there are."""
    names = list(names)
    is_cut = len(names) > most + 1
    return join_words([*names[:most], f"{len(names) - most} more"] if is_cut else names)


def plural(count: float, noun: str) -> str:
    """Write a count with its noun, such as "1 stock" or "2 complexes"."""
    ending = "es" if noun.endswith("x") else "s"
    return f"{count:,.0f} {noun if count == 1 else noun + ending}"


def describe_changes(count: int) -> str:
    return plural(count, "change") if count else "no change"


def target_name(target_spr: float) -> str:
    """Name the F that gives a target spawning potential ratio: 0.3 gives "F30%"."""
    return f"F{100 * target_spr:.3g}%"


def percent(share: float) -> str:
    """Write a share from 0 to 1 as a whole percentage, or as "under 1%" or "over 99%"."""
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
    """Write the catch or minimum length that a rule advises.

    A `value` of NaN means that the rule gave no advice. A minimum length of 0 means that no size
    limit is needed.
    """
    if math.isnan(value):
        return "none"
    if rule == "size_limit":
        return f"{value:g} {unit}" if value else "none needed"
    return amount(value, unit)


def procedure_name(key: str) -> str:
    """Return the display name of a catch rule, or of a procedure that rules are compared with."""
    return RULE_NAMES.get(key) or key.capitalize()


def scenario_name(key: str) -> str:
    """Return the display name of a projection's catch scenario.

    For example, "catch 1500" gives "1,500 a year", "constant abc" gives "Constant ABC", and "abc"
    gives "ABC".
    """
    kind, _, rest = key.partition(" ")
    if kind == "catch":
        return f"{float(rest):,.10g} a year"
    return f"Constant {RULE_NAMES[rest]}" if kind == "constant" else procedure_name(key)


def basis_name(basis: str) -> str:
    """Return the display name of a `basis` in advice_risk.csv: "abc, acl" gives "ABC, ACL".

    The basis lists the rules that give that row's catch.
    """
    return ", ".join(map(procedure_name, basis.split(", ")))


def without_name_hashes(text: str) -> str:
    """Replace each "(not shown 1a2b3c4d)" by "(not shown 1)", "(not shown 2)" and so on.

    A value that may be a person's or vessel's name is held as a short hash. The hash must not be
    published, since a guessed name could be tested against it.
    """
    seen: dict[str, int] = {}
    return re.sub(
        r"\(not shown [0-9a-f]{8}\)",
        lambda match: f"(not shown {seen.setdefault(match[0], len(seen) + 1)})",
        text,
    )


def source_name(series: str, gear: str) -> str:
    """Name a data series of the integrated model, such as "trawl lengths"."""
    return f"{gear} {series.replace('composition', 'lengths')}".strip()
