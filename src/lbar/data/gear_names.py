"""Judge what a gear's name means, and ask about names that could be slips or could be surveys."""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping

from lbar.config.models import Integrated
from lbar.data import MINOR_SHARE
from lbar.data.series_entries import gear_key
from lbar.errors import Problems

# Gears that are fitted as one are named by joining their names with this.
JOINER = " + "
# One wrong letter in a shorter name, as in cHL and cLL, is more likely another gear's code.
SHORTEST_MISSPELT = 4


def mentions_a_survey(name: str) -> bool:
    return "survey" in name.casefold()


def role_of(gear: str, settings: Integrated) -> str | None:
    """Return "survey" or "fishery" if the config says which a gear is.

    Its name may also tag it as a survey, as "survey", "survey 2" and "survey_trawl" do.
    """
    roles = {gear_key(name): role for name, role in settings.gear_roles.items()}
    is_tagged = re.fullmatch(r"(?i)\s*survey( ?\d*|_.+)\s*", gear)
    return roles.get(gear_key(gear), "survey" if is_tagged else None)


def fleet_names_by_gear(fleet_names: Iterable[str]) -> dict[str, str]:
    """Map the key of each gear to the name of the fleet or survey that holds it."""
    return {
        gear_key(gear): name for name in fleet_names for gear in (*name.split(JOINER), name) if gear
    }


def _is_one_slip_apart(first: str, second: str) -> bool:
    """Return whether a letter is changed, added or dropped, or two neighbours are swapped."""
    while first and first[:1] == second[:1]:
        first, second = first[1:], second[1:]
    while first and first[-1:] == second[-1:]:
        first, second = first[:-1], second[:-1]
    is_swap = len(first) == 2 and first == second[::-1]
    return not re.search(r"\d", first + second) and (is_swap or max(len(first), len(second)) == 1)


def nearly_match(first: str, second: str) -> bool:
    """Return whether two names differ only in spacing, punctuation, word order or one slip.

    A number or a lone letter, as in "trawl N" and "trawl S", is there to tell gears apart.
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
    return are_words and is_long and _is_one_slip_apart(first, second)


def check_gear_names(
    caught: Mapping[str, float],
    sampled: Collection[str],
    indexed: Collection[str],
    settings: Integrated,
) -> None:
    """Ask about gears that nearly match, and about lengths that may or may not be a survey's.

    `caught` has each gear's whole catch. `sampled` are the gears with lengths, and `indexed` those
    with an index.
    """
    names = {gear_key(name): name for name in (*indexed, *sampled, *caught) if name}
    caught_keys, sampled_keys = ({*map(gear_key, gears)} - {""} for gears in (caught, sampled))
    linked = caught_keys & sampled_keys
    problems = Problems()
    for pair in itertools.combinations(
        sorted(names.keys() - map(gear_key, settings.gear_roles)), 2
    ):
        first, second = (names[key] for key in pair)
        # Pooled lengths are the same whatever their gears are called.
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
