"""What a gear's name may be taken to mean, and the names that must be asked about."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Mapping

from lbar.config.models import Integrated
from lbar.data import MINOR_SHARE
from lbar.data.series_entries import gear_key
from lbar.errors import Problems

# Gears that are fitted as one are named by joining theirs with this.
JOINER = " + "
# One wrong letter in a shorter name, as in cHL and cLL, is more likely another gear's code.
SHORTEST_MISSPELT = 4


def mentions_a_survey(name: str) -> bool:
    return "survey" in name.casefold()


def role_of(gear: str, asked: Integrated) -> str | None:
    """Return "survey" or "fishery" if the config says which.

    A gear may also be tagged as a survey, as "survey", "survey 2" or "survey_trawl".
    """
    roles = {gear_key(name): role for name, role in asked.gear_roles.items()}
    is_tagged = re.fullmatch(r"survey( ?\d*|_.+)", gear.strip().casefold())
    return roles.get(gear_key(gear), "survey" if is_tagged else None)


def fleet_names_by_gear(fleet_names: Iterable[str]) -> dict[str, str]:
    """Map the key of each gear to the name of the fleet or survey that holds it."""
    return {
        gear_key(gear): name for name in fleet_names for gear in (*name.split(JOINER), name) if gear
    }


def _is_one_slip_apart(first: str, second: str) -> bool:
    """Whether a letter is changed, added or dropped, or two neighbours are swapped."""
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    while first and second and first[-1] == second[-1]:
        first, second = first[:-1], second[:-1]
    is_swap = len(first) == 2 and first == second[::-1]
    has_digit = any(map(str.isdigit, first + second))
    return not has_digit and (is_swap or max(len(first), len(second)) == 1)


def nearly_match(first: str, second: str) -> bool:
    """Whether two names differ only in spacing, punctuation, word order or one slip.

    A number or a lone letter, as in "trawl N" and "trawl S", is there to tell gears apart.
    """
    first_words, second_words = (
        re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
        for name in (first, second)
    )
    first_letters, second_letters = "".join(first_words), "".join(second_words)
    if sorted(first_words) == sorted(second_words) or first_letters == second_letters:
        return True
    if any(len(word) < 3 for word in {*first_words} ^ {*second_words}):
        return False
    is_long = max(len(first_letters), len(second_letters)) >= SHORTEST_MISSPELT
    return is_long and _is_one_slip_apart(first_letters, second_letters)


def check_gear_names(
    caught: Mapping[str, float],
    sampled: Collection[str],
    indexed: Collection[str],
    asked: Integrated,
) -> None:
    """Ask about gears that nearly match, and about lengths that may or may not be a survey's.

    `caught` has each gear's whole catch.
    """
    names = {gear_key(name): name for name in (*indexed, *sampled, *caught) if name}
    caught_keys, sampled_keys = {*map(gear_key, caught)} - {""}, {*map(gear_key, sampled)} - {""}
    declared, problems = {*map(gear_key, asked.gear_roles)}, Problems()
    for pair in itertools.combinations(sorted(names.keys() - declared), 2):
        first, second = (names[key] for key in pair)
        # Pooled lengths are the same whatever their gears are called.
        matters = caught_keys or any(name in indexed for name in (first, second))
        if matters and not {*pair} <= caught_keys & sampled_keys and nearly_match(first, second):
            problems.say("gears_nearly_match", first=first, second=second)
    problems.raise_any()
    large = (gear for gear in caught if caught[gear] > MINOR_SHARE * sum(caught.values()))
    unsampled = [gear for gear in large if gear_key(gear) in caught_keys - sampled_keys]
    for key in sorted(sampled_keys - caught_keys) if caught_keys & sampled_keys else ():
        # An assessment's file numbers its fleets, so there the lengths cannot be misnamed.
        is_named = not key.isdecimal() and not mentions_a_survey(key)
        if unsampled and is_named and role_of(names[key], asked) is None:
            problems.say("gear_may_be_renamed", gear=names[key], unsampled=unsampled)
    if len(sampled_keys) > 1 and not caught_keys & sampled_keys:
        for key in sorted(sampled_keys):
            if mentions_a_survey(key) and role_of(names[key], asked) is None:
                problems.say("gear_may_be_survey", gear=names[key])
    problems.raise_any()
