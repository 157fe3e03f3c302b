"""Which rows of which sources make up a stock: its species, gear and type of length."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lbar.cli import census
from lbar.cli.starting.asking import Asker
from lbar.cli.starting.sources import Source
from lbar.config.selection import Filters
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import filters, roles
from lbar.ingest.filters import fold, present
from lbar.ingest.reading import stack
from lbar.wording import join_words, plural

# A gear that has gone unsampled for longer would give a stale status.
RECENT_YEARS = 5
_ALL_GEARS = "all together"
_SPECIES = ("species", "species_code")
# The catch must be all that is caught, whichever part of it was measured.
_OF_LENGTHS_ONLY = ("gear", "sector", "sex")


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return join_words(names[:most] + [f"{len(names) - most} more"] * (len(names) > most))


def species_in(table: pd.DataFrame) -> dict[str, str]:
    """Each name and code in a table, by the spelling that filters compare."""
    return {fold(one): one for name in _SPECIES if name in table for one in present(table[name])}


def described(tally: pd.DataFrame) -> dict[str, str]:
    return {
        str(name): f"{row['fish']:,.0f} fish in " * bool(row["fish"])
        + f"{plural(row['years'], 'year')}, {row['first']:.0f}-{row['last']:.0f}"
        for name, row in tally.iterrows()
        if name
    }


def by_role(given: dict[str, Any], sources: Mapping[str, Source]) -> dict[str, Any]:
    """The filters, with each `where` on a role's column as that role's, which every file shares."""
    found, aliases = copy.deepcopy(given), next(iter(sources.values())).data.aliases
    for name in list(where := found.pop("where", {})):
        role = filters.role_of(roles.squash(name), aliases).removesuffix("_code")
        if role in (*_OF_LENGTHS_ONLY, "species", "area") and role not in found:
            found[role] = where.pop(name)
    return found | ({"where": where} if where else {})


@dataclass
class Selection:
    """A stock's rows, as they are narrowed. `remarks` explain each choice, by the key it sets."""

    sources: Mapping[str, Source]
    filters: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)
    # The rows that pass the filters: of each source that has any, and of all, tidied.
    kept: dict[str, pd.DataFrame] = field(init=False)
    rows: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        self.narrow()

    def remark(self, key: str, text: str) -> None:
        self.remarks.setdefault(key, []).append(text)

    def narrow(self, **more: Any) -> None:
        self.filters, self.kept, problems = self.filters | more, {}, Problems()
        wanted = Filters(**self.filters)
        for name, source in self.sources.items():
            if (fish := source.fish) is not None:
                with problems.gather(str(source)):
                    rows = fish[filters.select(fish, wanted, source.data.aliases, strict=True)]
                    if rows.empty:
                        raise InputError("No usable row passes the filters. Try `lbar inspect`.")
                    self.kept[name] = rows
        if not self.kept:
            problems.raise_any()
        self.rows = census.tidied(stack(list(self.kept.values())))[0]

    def values(self, column: str | None) -> list[str]:
        return present(self.rows[column]) if column in self.rows else []

    def species(self) -> dict[str, str]:
        column = census.species_column(self.rows)
        return described(census.tally(self.rows, [column])) if column else {}

    def surveys(self) -> set[str]:
        """The gears, by number and by name, that an assessment's file gives no catch."""
        return {
            gear
            for name, rows in self.kept.items()
            if (surveys := self.sources[name].data.surveys)
            for column in ("gear", "gear_name")
            for gear in present(rows[column][rows["gear"].isin(surveys)])
        }

    def choose_gear(self, ask: Asker) -> None:
        if "gear" in self.filters or len(self.values("gear")) < 2:
            return
        tally = census.tally(self.rows, ["gear"]).drop("", errors="ignore")
        tally["is_fishery"] = ~tally.index.isin(self.surveys())
        tally["is_recent"] = tally["last"] >= tally["last"].max() - RECENT_YEARS
        tally = tally.sort_values(["is_fishery", "is_recent", "good", "fish"], ascending=False)
        gears = described(tally)
        gears |= {gear: f"{gears[gear]}, with no catch" for gear in gears.keys() & self.surveys()}
        best = next(iter(gears))
        chosen = ask.choose(
            "Which gear's lengths? Gears that select different sizes should not be pooled.",
            gears | {_ALL_GEARS: ""},
            best,
        )
        others = [*list(gears)[1:], *["no named gear"] * bool((self.rows["gear"] == "").any())]
        self.narrow(gear=list(gears) if chosen == _ALL_GEARS else [chosen or best])
        if not chosen:
            self.remark(
                "filters",
                "Gears select different sizes, so only the best sampled is used. The lengths of"
                f" {listed(others)} are left out.",
            )

    def drop_discards(self) -> None:
        parts = self.values("partition_name")
        aliases = self.sources[next(iter(self.kept))].data.aliases
        is_chosen = filters.chosen("partition", Filters(**self.filters), aliases)
        if "discarded" in parts and len(parts) > 1 and not is_chosen:
            part = "retained" if "retained" in parts else "whole catch"
            self.narrow(where=self.filters.get("where", {}) | {"partition": [part]})
            self.remark("filters", "The lengths of discards are left out.")

    def choose_length_type(self, ask: Asker) -> str | None:
        if len(self.values("length_type")) < 2:
            return None
        kinds = described(census.tally(self.rows, ["length_type"]))
        best = next(iter(kinds))
        chosen = ask.choose("Which type of length is your Linf in?", kinds, best) or best
        self.remark(
            "length_type",
            f"Only {chosen} lengths are used, so Linf and Lmat must be {chosen} lengths too. To"
            " keep the other types, add `conversions`.",
        )
        return chosen

    def uses(self, species: list[str], *, is_alone: bool) -> dict[str, dict[str, Any]]:
        """The filters for each source that holds the stock. `species` is all that it is called."""
        found = dict.fromkeys(self.kept, self.filters)
        paths = [path.name for name in self.kept for path in self.sources[name].paths]
        if len(paths) > 1 and not self.species():
            self.remark("sources", f"The lengths of {listed(paths)} are pooled, as one species'.")
        for name, source in self.sources.items():
            if source.fish is not None:
                if name not in found and is_alone:
                    self.remark("sources", f"Nothing in {source} passes the filters.")
                continue
            table = source.data.series
            assert table is not None
            spared = [key for key in _OF_LENGTHS_ONLY if "catch" in source.series and key in table]
            own = {key: value for key, value in self.filters.items() if key not in spared}
            held = species_in(table)
            wanted = [one for one in own.get("species", []) if fold(one) in held]
            wanted = wanted or [
                held[key] for key in dict.fromkeys(map(fold, species)) if key in held
            ]
            if wanted:
                found[name] = own | {"species": wanted}
            elif is_alone and held and species:
                raise InputError(
                    f"{source} has no rows of {species[0]!r}. {suggest(species[0], held.values())}"
                    " Name the species alike in both files."
                )
            elif is_alone:
                found[name] = own
            else:
                why = "has no rows of this species" if held else "names no species"
                self.remark("sources", f"{source} {why}, so it is not used.")
        return found
