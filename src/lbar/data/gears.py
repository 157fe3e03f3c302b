"""Check a stock's gear names for typos and surveys, and find gears that can be fitted as one.

The assessment must not depend on how finely a file lists its gears. So the integrated model merges
a gear with others if its catch is negligible ("trifling"), or if their length compositions are
alike. A gear's key is its name in the standard form that `gear_key` gives.
"""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from lbar.config.models import Integrated
from lbar.data import MINOR_SHARE
from lbar.data.series_entries import gear_key
from lbar.errors import Problems
from lbar.lengths.samples import UNKNOWN_SIZE

# Gears that are fitted as one are named by joining their names with this.
JOINER = " + "
# Names shorter than this are not checked for typos: cHL and cLL are probably two gears' codes.
SHORTEST_MISSPELT = 4
# A gear is trifling if it has under TRIFLING_SHARE of the catch, both since sampling began and from
# the last LAST_YEARS years of sampling on.
TRIFLING_SHARE, LAST_YEARS = 0.02, 5
# A gap is the largest difference between two gears' cumulative length distributions. One under
# SMALL_GAP is always ignored, and one over LARGE_GAP never is. In between, the Kolmogorov-Smirnov
# test decides, for which CRITICAL_GAP is the coefficient at the 1% level.
SMALL_GAP, LARGE_GAP, CRITICAL_GAP = 0.03, 0.1, 1.63
# The squared Kolmogorov-Smirnov statistic averages 0.82 by chance. Two gears differ year by year if
# its mean over their shared years is above this.
YEARLY_SCATTER = 1.2
# Two gears that share any sampled year are merged only if they share this much of their years.
MOSTLY_SHARED = 2 / 3
# Gears that share no sampled year are compared in years that are at most this far apart.
NEAR_YEARS = 3


def mentions_a_survey(name: str) -> bool:
    return "survey" in name.casefold()


def role_of(gear: str, settings: Integrated) -> str | None:
    """Return "survey" or "fishery" if the config says which a gear is, or None if unknown.

    A gear that the config does not list is a survey if named like "survey", "survey 2" or
    "survey_trawl".
    """
    roles = {gear_key(name): role for name, role in settings.gear_roles.items()}
    is_tagged = re.fullmatch(r"(?i)\s*survey( ?\d*|_.+)\s*", gear)
    return roles.get(gear_key(gear), "survey" if is_tagged else None)


def fleet_names_by_gear(fleet_names: Iterable[str]) -> dict[str, str]:
    """Map the key of each gear to the name of the fleet or survey that holds it."""
    return {
        gear_key(gear): name for name in fleet_names for gear in (*name.split(JOINER), name) if gear
    }


def _less_a_letter(name: str) -> set[str]:
    """Return a name, and each way of dropping one letter from it.

    The sets of two names overlap if one letter was added, dropped, changed or swapped.
    """
    return {name, *(name[:at] + name[at + 1 :] for at, mark in enumerate(name) if mark.isalpha())}


def nearly_match(first: str, second: str) -> bool:
    """Return whether two names differ only in spacing, punctuation, word order or one typo.

    A difference in a number or a very short word, as in "trawl N" and "trawl S", is taken as meant.
    """
    first_words, second_words = (
        re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
        for name in (first, second)
    )
    first, second = "".join(first_words), "".join(second_words)
    if first == second or sorted(first_words) == sorted(second_words):
        return True
    are_words = all(len(word) > 2 for word in {*first_words} ^ {*second_words})
    is_long = max(len(first), len(second)) >= SHORTEST_MISSPELT
    return are_words and is_long and bool(_less_a_letter(first) & _less_a_letter(second))


def check_gear_names(
    caught: Mapping[str, float],
    sampled: Collection[str],
    indexed: Collection[str],
    settings: Integrated,
) -> None:
    """Raise InputError for gear names that nearly match, or lengths that may be from a survey.

    Lengths whose gear has no catch are also queried if a large gear has no lengths, since the two
    may be one gear. `caught` has each gear's total catch. `sampled` are the gears with lengths, and
    `indexed` those with an index.
    """
    names = {gear_key(name): name for name in (*indexed, *sampled, *caught) if name}
    caught_keys, sampled_keys = ({*map(gear_key, gears)} - {""} for gears in (caught, sampled))
    linked = caught_keys & sampled_keys
    problems = Problems()
    for pair in itertools.combinations(
        sorted(names.keys() - map(gear_key, settings.gear_roles)), 2
    ):
        first, second = (names[key] for key in pair)
        # A misspelt name matters only where lengths must be matched to a catch or an index.
        matters = caught_keys or first in indexed or second in indexed
        if matters and not linked.issuperset(pair) and nearly_match(first, second):
            problems.say("gears_nearly_match", first=first, second=second)
    problems.raise_any()
    large = (gear for gear in caught if caught[gear] > MINOR_SHARE * sum(caught.values()))
    unsampled = [gear for gear in large if gear_key(gear) in caught_keys - linked]
    for key in sorted(sampled_keys - linked):
        if role_of(names[key], settings):
            continue
        if mentions_a_survey(key):
            if len(sampled_keys) > 1 and not linked:
                problems.say("gear_may_be_survey", gear=names[key])
        # An assessment's file numbers its fleets, so there the lengths cannot be misnamed.
        elif linked and unsampled and not key.isdecimal():
            problems.say("gear_may_be_renamed", gear=names[key], unsampled=unsampled)
    problems.raise_any()


def is_trifling(catch: pd.Series, by_gear: pd.DataFrame, sampled_years: pd.Series) -> bool:
    """Return whether `catch`, by year, is under TRIFLING_SHARE of the total catch.

    `by_gear` is the catch of all gears, with a row for each year and a column for each gear.
    """
    shares = []
    for start in (sampled_years.min() // 1, sampled_years.max() // 1 - LAST_YEARS + 1):
        if total := by_gear.loc[start:].sum().sum():
            shares.append(catch.loc[start:].sum() / total)
    return max(shares, default=1) < TRIFLING_SHARE


def have_like_lengths(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Return whether two gears' length compositions are alike enough to be fitted as one.

    The gears must be sampled mostly in the same years, or else in different but nearby years. Each
    table has a row for each year, which sums to its sample size, and a column for each length
    class.
    """
    shared = len(first.index.intersection(second.index))
    years_apart = abs(first.index.to_numpy()[:, None] - second.index.to_numpy())
    first_rows, second_rows = np.nonzero(years_apart <= (0 if shared else NEAR_YEARS))
    if not len(first_rows) or 0 < shared < MOSTLY_SHARED * (len(first) + len(second) - shared):
        return False
    # The axes are gear, pair of years, and length class.
    cumulative = np.cumsum([first.iloc[first_rows], second.iloc[second_rows]], axis=2)
    gaps = np.subtract(*cumulative / cumulative[..., -1:])
    precision = 1 / (1 / cumulative[..., -1]).sum(axis=0)
    yearly_gaps = abs(gaps).max(axis=1)
    is_beyond_chance = np.mean(yearly_gaps**2 * precision) > YEARLY_SCATTER
    if shared and is_beyond_chance and yearly_gaps.mean() > SMALL_GAP:
        return False
    # A year that is in several pairs still counts once.
    fish = precision.mean() * min(len({*first_rows}), len({*second_rows}))
    gap = abs(np.average(gaps, axis=0, weights=precision)).max()
    return bool(gap < np.clip(CRITICAL_GAP / np.sqrt(fish), SMALL_GAP, LARGE_GAP))


def scaled_to_sample_sizes(counts: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """Scale each year's row to its sample size, or to an assumed one where that is unknown."""
    counts = counts[counts.any(axis=1)]
    return counts.mul(sizes.reindex(counts.index).fillna(UNKNOWN_SIZE) / counts.sum(axis=1), axis=0)
