"""Which rows of which sources make up a stock: its species, gear and type of length."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lbar.config.models import Integrated
from lbar.config.source import Filters
from lbar.core.messages import joined, say
from lbar.core.wording import listed, plural
from lbar.data.gear_names import check_gear_names, mentions_a_survey
from lbar.data.series_entries import gear_key
from lbar.drafting import overview
from lbar.drafting.asking import Asker
from lbar.drafting.flags import OF_LENGTHS_ONLY
from lbar.drafting.sources import ReadSource
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import filters, roles
from lbar.ingest.filters import fold, present
from lbar.ingest.reading import stack

# A gear that has gone unsampled for longer would give a stale status.
RECENT_YEARS = 5
_ALL_GEARS = "all together"
_SPECIES = ("species", "species_code")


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


def by_role(given: dict[str, Any], sources: Mapping[str, ReadSource]) -> dict[str, Any]:
    """The filters, with each `where` on a role's column as that role's, which every file shares."""
    found, aliases = copy.deepcopy(given), next(iter(sources.values())).data.aliases
    for name in list(where := found.pop("where", {})):
        role = filters.role_of(roles.squash(name), aliases).removesuffix("_code")
        if role in (*OF_LENGTHS_ONLY, "species", "area") and role not in found:
            found[role] = where.pop(name)
    return found | ({"where": where} if where else {})


@dataclass
class ChosenRows:
    """A stock's rows, as they are narrowed. `remarks` explain each choice, by the key it sets."""

    sources: Mapping[str, ReadSource]
    filters: dict[str, Any] = field(default_factory=dict)
    # The part of --where that applies to each source.
    where: Mapping[str, dict[str, list[str]]] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)
    # The catch of late by each gear that has lengths too, and the gear of the means among several.
    caught: dict[str, float] = field(default_factory=dict)
    has_catch: bool = False
    means_gear: str | None = None
    # The rows that pass the filters: of each source that has any, and of all, tidied.
    kept: dict[str, pd.DataFrame] = field(init=False)
    rows: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        self.narrow()

    def remark(self, key: str, text: str) -> None:
        if text not in self.remarks.setdefault(key, []):
            self.remarks[key].append(text)

    def narrow(self, **more: Any) -> None:
        self.filters, self.kept, problems = self.filters | more, {}, Problems()
        wanted = Filters(**self.filters)
        for name, source in self.sources.items():
            if (fish := source.fish) is not None:
                with problems.gather(str(source)):
                    rows = fish[filters.usable(fish, wanted, source.data.aliases)]
                    if rows.empty:
                        raise InputError("No usable row passes the filters. Try `lbar inspect`.")
                    self.kept[name] = rows
        if not self.kept:
            problems.raise_any()
        self.rows = overview.tidied(stack(list(self.kept.values())))[0]

    def values(self, column: str | None) -> list[str]:
        return present(self.rows[column]) if column in self.rows else []

    def species(self) -> dict[str, str]:
        column = overview.species_column(self.rows)
        return described(overview.tally(self.rows, [column])) if column else {}

    def match_catch(self, catch: pd.DataFrame) -> None:
        """Find each gear's catch, by its code or its name."""
        self.has_catch = bool(catch["value"].any())
        if "gear" not in self.filters and len(self.values("gear")) > 1 and catch["gear"].any():
            self._refuse_misnamed_gears(catch)
        is_recent = catch["year"] > catch["year"].max() - 2 * RECENT_YEARS
        for gear in self.values("gear"):
            is_own = catch[["gear", "name"]].map(gear_key).eq(gear_key(gear)).any(axis=1)
            if catch["value"][is_own].any():
                self.caught[gear] = catch["value"][is_own & is_recent].sum()
        if catch["gear"].nunique() > 1 and self.values("gear") and not self.caught:
            self.remark(
                "filters",
                f"The catch's gears ({listed(catch['name'].unique(), 4)}) are none of the lengths'"
                f" ({listed(self.values('gear'), 4)}). Name them alike, and the integrated model"
                " can give each its own selectivity.",
            )

    def _refuse_misnamed_gears(self, catch: pd.DataFrame) -> None:
        """The draft leaves out lengths that have no catch, which would hide a misspelt gear."""
        sampled = [gear for gear in self.values("gear") if not mentions_a_survey(gear)]
        try:
            check_gear_names(
                catch.groupby("gear")["value"].sum().to_dict(), sampled, [], Integrated()
            )
        except InputError as error:
            raise InputError(
                *(joined([problem, say("choose_gears")]) for problem in error.problems)
            ) from None

    def surveys(self) -> set[str]:
        """The gears with no catch that an assessment's file lists, or that are called surveys."""
        is_listed = any(self.sources[name].data.is_by_fleet for name in self.kept)
        return {
            gear
            for gear in self.values("gear")
            if self.has_catch and gear not in self.caught
            if is_listed or (self.caught and mentions_a_survey(gear))
        }

    @property
    def has_fishery(self) -> bool:
        """Whether any of the lengths are not a survey's."""
        return not self.surveys() or self.surveys() < {*self.values("gear")}

    def _ranked_gears(self) -> dict[str, str]:
        """For the means: of the fisheries that are sampled well and lately, the largest."""
        tally = overview.tally(self.rows, ["gear"]).drop("", errors="ignore")
        tally["is_fishery"] = tally.index.isin(self.caught or {*tally.index} - self.surveys())
        tally["is_recent"] = (
            tally["last"] >= tally["last"][tally["is_fishery"]].max() - RECENT_YEARS
        )
        tally["enough"] = tally["good"].clip(upper=overview.FEWEST_YEARS)
        tally["caught"] = [self.caught.get(gear, 0) for gear in tally.index]
        order = ["is_fishery", "is_recent", "enough", "caught", "good", "fish"]
        gears = described(tally.sort_values(order, ascending=False))
        return gears | {gear: f"{gears[gear]}, with no catch" for gear in self.surveys()}

    def choose_gear(self, ask: Asker) -> None:
        """The integrated model takes the surveys and each gear with catch. The means take one."""
        if "gear" in self.filters or len(self.values("gear")) < 2:
            return
        gears = self._ranked_gears()
        chosen = ask.choose(
            "Which gear's lengths give the means? Gears that select different sizes should not be"
            " pooled.",
            gears | {_ALL_GEARS: ""},
            best := next(iter(gears)),
        )
        if chosen == _ALL_GEARS:
            self.narrow(gear=list(gears))
            return
        gear = chosen or best
        kept = (
            [one for one in gears if one in {*self.caught, *self.surveys()}]
            if gear in self.caught
            else [gear]
        )
        others = [one for one in gears if one not in kept]
        others += ["no named gear"] * bool((self.rows["gear"] == "").any())
        self.narrow(gear=kept)
        if len(kept) > 1:
            self.means_gear = gear
            self.remark(
                "means",
                "The integrated model fits each survey, and each gear with catch. The mean-length"
                f" models take one, {gear}.",
            )
        if others and gear in self.caught:
            self.remark(
                "filters",
                f"The lengths of {listed(others)} are left out, as they have no catch by that name."
                " If one is a survey, add it to `gear`.",
            )
        elif others and not chosen:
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
        kinds = described(overview.tally(self.rows, ["length_type"]))
        own = self.rows[self.rows["gear"] == self.means_gear] if self.means_gear else self.rows
        best = next(iter(described(overview.tally(own, ["length_type"])) or kinds))
        chosen = ask.choose("Which type of length is your Linf in?", kinds, best) or best
        self.remark(
            "length_type",
            f"Only {chosen} lengths are used, so Linf and Lmat must be {chosen} lengths too. To"
            " keep the other types, add `conversions`.",
        )
        return chosen

    def _of_series(self, name: str, table: pd.DataFrame) -> dict[str, Any]:
        """The filters for a file of series. The gears that init chose do not cut its catch."""
        data, given = self.sources[name].data, self.where.get(name, {})
        own = {
            key: one
            for key, one in self.filters.items()
            if key not in table or key not in OF_LENGTHS_ONLY
        }
        if "gear" in table and data.holds("effort") and not data.holds("catch"):
            gears = [self.means_gear] if self.means_gear else self.filters.get("gear")
            own |= {"gear": gears} if gears else {}
        # Those that became the lengths' roles are among the filters already.
        of_roles = {key: filters.role_of(roles.squash(key), data.aliases) for key in given}
        where = {key: given[key] for key, role in of_roles.items() if role not in own}
        where = {key: one for key, one in where.items() if roles.squash(key) != "species"}
        return own | ({"where": own.get("where", {}) | where} if where else {})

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
            own = self._of_series(name, table)
            held, aliases = species_in(table), source.data.aliases
            is_chosen = filters.names_species(Filters(where=own.get("where", {})), aliases)
            wanted = [one for one in own.get("species", []) if fold(one) in held]
            wanted = wanted or [
                held[key] for key in dict.fromkeys(map(fold, species)) if key in held
            ]
            if is_chosen and is_alone:
                found[name] = {key: one for key, one in own.items() if key != "species"}
                continue
            if wanted:
                found[name] = own | {"species": wanted}
            elif is_alone and held and species:
                columns = (c for c, role in aliases.items() if role == "species" and c != "species")
                ways = joined(say("choose_rows", fix=roles.filtering(column)) for column in columns)
                name, near = species[0], suggest(species[0], held.values())
                raise InputError(
                    say("species_absent", source=source, name=name, near=near, ways=ways)
                )
            elif is_alone:
                found[name] = own
            else:
                why = "has no rows of this species" if held else "names no species"
                self.remark("sources", f"{source} {why}, so it is not used.")
        return found
