"""FishLife's predictions of life histories: fetching the file, and finding a taxon in it.

Match a scientific name to a list of taxa, or refuse it with the names that it may stand for.
"""

from __future__ import annotations

import difflib
import functools
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lbar.core import files
from lbar.core.arrays import Floats, as_stored
from lbar.core.environment import cache_root
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest.containers import streams
from lbar.ingest.roles import squash
from lbar.ingest.sources import download

# FishLife's name for a species, or a genus, of which nothing is known but its relatives.
UNSEEN = "predictive"
_NO_EPITHET = ("", "sp", "spp", "species")
_FILLERS = ("cf", "subsp", "ssp", "var", "and", "or", "x")
# How alike two spellings must be for one to be suggested. Carnatus and caurinus score 0.75.
_NEAR, _VERY_NEAR = 0.75, 0.82
_MOST_SUGGESTED = 5


class Lineage(NamedTuple):
    """The `epithet` of a subspecies has two words."""

    family: str
    genus: str
    epithet: str

    @property
    def rank(self) -> str:
        if self.genus == UNSEEN:
            return "family"
        return "genus" if self.epithet == UNSEEN else "species"

    @property
    def name(self) -> str:
        names = {"family": self.family, "genus": self.genus}
        return names.get(self.rank, f"{self.genus} {self.epithet}")


def _words(name: str) -> list[str]:
    """Return a name's words in lower case, without a subgenus or an author in brackets."""
    words = re.findall(r"[^\W\d_]+(?:-[^\W\d_]+)*", re.sub(r"\(.*?\)", " ", name))
    return [squash(word) for word in words if squash(word) not in _FILLERS]


def _stems(epithet: str) -> list[str]:
    """Return each word without the ending that changes with the gender of its genus.

    That makes one of niveatus and niveata, of niger and nigra, and of pallasi and pallasii.
    """
    bare = (re.sub("(us|um|a|is|e|(?<=i)i)$", "", squash(word)) for word in epithet.split())
    return [re.sub("er$", "r", word) for word in bare]


def _likeness(first: str, second: str) -> float:
    return difflib.SequenceMatcher(None, first, second).ratio()


def _suggestion(names: list[str]) -> str:
    return f"Did you mean {' or '.join(names[:_MOST_SUGGESTED])}?" if names else ""


def _suggest_taxa(taxa: list[Lineage]) -> str:
    """The family is shown, since unrelated fishes often share an epithet."""
    return _suggestion([f"{taxon.name!r} ({taxon.family})" for taxon in dict.fromkeys(taxa)])


def _in_genus(members: list[Lineage], epithet: str, subspecies: str = "") -> Lineage | None:
    """Find the subspecies, or else its species, or else the subspecies that bears its name."""
    for wanted in (f"{epithet} {subspecies}".strip(), epithet, f"{epithet} {epithet}"):
        exact = [taxon for taxon in members if taxon.epithet == wanted]
        alike = exact or [taxon for taxon in members if _stems(taxon.epithet) == _stems(wanted)]
        if len(alike) == 1:
            return alike[0]
    return None


def _same_epithet(epithet: str, species: list[Lineage]) -> list[Lineage]:
    return [taxon for taxon in species if _stems(epithet)[0] in _stems(taxon.epithet)]


def _like_epithet(epithet: str, species: list[Lineage]) -> list[Lineage]:
    return [
        taxon
        for taxon in species
        if any(_likeness(epithet, word) >= _VERY_NEAR for word in taxon.epithet.split())
    ]


def _near_species(
    genus: str, epithet: str, family: str, taxa: Collection[Lineage]
) -> list[Lineage]:
    """Return the species that a name may be a slip for, or another name of, likeliest first."""
    species = [taxon for taxon in taxa if taxon.rank == "species" and family in ("", taxon.family)]
    by_genus = {name: _likeness(genus, name) for name in {taxon.genus for taxon in species}}
    if not family:
        misspelt = [taxon for taxon in species if by_genus[taxon.genus] >= _VERY_NEAR]
        candidates = _like_epithet(epithet, misspelt) or _same_epithet(epithet, species)
    else:
        congeners = [taxon for taxon in species if taxon.genus == genus]
        candidates = _same_epithet(epithet, species) + _like_epithet(epithet, congeners)
        candidates = candidates or _like_epithet(epithet, species)

    def closeness(candidate: Lineage) -> float:
        # Related genera often share a root, such as -psetta among the flatfishes.
        kin = (by_genus[taxon.genus] for taxon in species if taxon.family == candidate.family)
        return _likeness(epithet, candidate.epithet) + by_genus[candidate.genus] + max(kin)

    return sorted(candidates, key=closeness, reverse=True)


def match_name(name: str, family: str | None, taxa: Collection[Lineage]) -> Lineage:
    """Return the taxon that a name stands for, or raise InputError with suggestions.

    A genus is returned only for the name of a genus. A family is returned for its own name, or for
    an unknown genus if `family` is given and none of its species could be the one meant.
    """
    first, epithet, subspecies, *_ = (*_words(name), "", "", "")
    genus, family = first.capitalize(), (family or "").strip().capitalize()
    higher = {taxon.name: taxon for taxon in taxa if taxon.rank != "species"}
    families = [taxon.family for taxon in higher.values() if taxon.rank == "family"]
    if family and family not in families:
        near_families = difflib.get_close_matches(family, families, cutoff=_NEAR)
        near = _suggestion([repr(near_family) for near_family in near_families])
        raise InputError.of("family_unknown", family=family, near=near)

    if epithet in _NO_EPITHET:
        if genus in higher:
            return higher[genus]
        least = _VERY_NEAR if family else _NEAR
        candidates = [higher[key] for key in difflib.get_close_matches(genus, higher, cutoff=least)]
        candidates = [taxon for taxon in candidates if taxon.family == family or not family]
    else:
        members = [taxon for taxon in taxa if taxon.genus == genus and taxon.rank == "species"]
        if species := _in_genus(members, epithet, subspecies):
            # A subspecies may since have become a species, as Clupea harengus pallasii has.
            raised = _in_genus(members, subspecies) if subspecies else None
            if (
                raised
                and raised != species
                and _stems(subspecies)[0] not in _stems(species.epithet)
            ):
                near = _suggest_taxa([raised, species])
                raise InputError.of("species_ambiguous", name=name, near=near)
            return species
        known_family = higher[genus].family if genus in higher else family
        candidates = _near_species(genus, epithet, known_family, taxa)
        if genus in higher:
            near = _suggest_taxa(candidates)
            raise InputError.of("species_unknown", name=name, genus=genus, near=near)
    if family and not candidates:
        return higher[family]
    raise InputError.of("taxon_unknown", name=name, near=_suggest_taxa(candidates))


NAME = "FishBase.rda"
URL = (
    "https://raw.githubusercontent.com/James-Thorson-NOAA/FishLife/"
    f"54c42400ba3ab2694c7d5aa828b1d59695e6b5ed/data/{NAME}"
)
SHA256 = "dc0922749d1050d6a1e1f962dd825591f02d1af550858d3c3c75d1e61699b946"
# The file's columns for Linf, K, M, Lmat and the greatest age.
_COLUMNS = [0, 1, 5, 6, 3]


class Taxon(NamedTuple):
    """`rank` is "species", "genus" or "family". Lengths are in cm, and all values are logs."""

    name: str
    rank: str
    means: Floats
    covariance: Floats
    near: str = ""


def locate(mirror: str | None) -> Path:
    own = cache_root() / "fishlife" / NAME
    for path in (Path(mirror, folder, NAME) for folder in ("", "fishlife", "data") if mirror):
        if path.is_file():
            if (actual := files.sha256(path)) != SHA256:
                raise InputError(say("hash_differs", actual=actual, sha256=SHA256).at(str(path)))
            return path
    if not own.is_file() or files.sha256(own) != SHA256:
        try:
            download(URL, SHA256, own)
        except InputError:
            raise InputError.of("fishlife_absent", url=URL, name=NAME, own=own) from None
    return own


@functools.cache
def _predictions(path: Path) -> tuple[dict[Lineage, int], Floats, Floats]:
    """Read the row of each species, unseen species and unseen genus, and the rows' moments."""
    from lbar.ingest.containers import r_files as r

    parts = dict(r.members(r.members(r.parse(streams.all_bytes(path)))[0][1]))
    names = dict(r.frame_columns(parts["ParentChild_gz"]))["ChildName"]
    means, covariance = (
        np.reshape(parts[name].value, r.shape(parts[name]), order="F")
        for name in ("beta_gv", "Cov_gvv")
    )
    lineages = (name.split("_")[2:] for name in names)
    rows = {Lineage(*parts): row for row, parts in enumerate(lineages) if len(parts) == 3}
    rows = {lineage: row for lineage, row in rows.items() if lineage.family != UNSEEN}
    return rows, means[:, _COLUMNS], covariance[:, _COLUMNS][..., _COLUMNS]


def find_taxon(name: str, family: str | None, mirror: str | None) -> Taxon:
    """Return FishLife's prediction for the taxon that a name stands for, or raise InputError."""
    rows, means, covariance = _predictions(locate(mirror))
    lineage = match_name(name, family, rows)
    row = rows[lineage]
    return Taxon(lineage.name, lineage.rank, as_stored(means[row]), as_stored(covariance[row]))
