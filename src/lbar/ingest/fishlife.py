"""Look up FishLife's prediction of a life history by a scientific name.

FishLife (Thorson et al. 2017) predicts the logs of life-history values for each species, and for an
unseen species of each genus and family. An unknown species name is refused, with suggestions. The
prediction for its genus is used only if the user gives the genus as the name.
"""

import difflib
import functools
import re
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lbar.core import files
from lbar.core.arrays import Floats, as_stored
from lbar.core.environment import cache_root
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest.roles import squash
from lbar.ingest.sources import download

NAME = "FishBase.rda"
URL = (
    "https://raw.githubusercontent.com/James-Thorson-NOAA/FishLife/"
    f"54c42400ba3ab2694c7d5aa828b1d59695e6b5ed/data/{NAME}"
)
SHA256 = "dc0922749d1050d6a1e1f962dd825591f02d1af550858d3c3c75d1e61699b946"
# The file's columns for Linf, K, M, Lmat and the greatest age.
_COLUMNS = [0, 1, 5, 6, 3]
# FishLife's name for a species, or a genus, of which nothing is known but its relatives.
UNSEEN = "predictive"
_NO_EPITHET = ("", "sp", "spp", "species")
_FILLERS = ("cf", "subsp", "ssp", "var", "and", "or", "x")
# How alike two names must be for one to be suggested.
_NEAR = 0.82


class Lineage(NamedTuple):
    """A taxon's place in FishLife's tree. The `epithet` of a subspecies has two words."""

    family: str
    genus: str
    epithet: str

    @property
    def rank(self) -> str:
        """The lowest rank that is known."""
        if self.genus == UNSEEN:
            return "family"
        return "genus" if self.epithet == UNSEEN else "species"

    @property
    def name(self) -> str:
        """The scientific name at that rank."""
        names = {"family": self.family, "genus": self.genus}
        return names.get(self.rank, f"{self.genus} {self.epithet}")


def _words(name: str) -> list[str]:
    """Return a name's words in lower case, without a subgenus or an author in brackets."""
    words = re.findall(r"[^\W\d_]+(?:-[^\W\d_]+)*", re.sub(r"\(.*?\)", " ", name))
    return [word for word in map(squash, words) if word not in _FILLERS]


def _stems(epithet: str) -> list[str]:
    """Return each word without the ending that changes with the gender of its genus.

    So niveatus matches niveata, niger matches nigra, and pallasi matches pallasii.
    """
    bare = (re.sub("(us|um|a|is|e|(?<=i)i)$", "", squash(word)) for word in epithet.split())
    return [re.sub("er$", "r", word) for word in bare]


def _suggestion(taxa: list[Lineage]) -> str:
    """Suggest some taxa. The family is shown, since unrelated fishes often share an epithet."""
    names = [f"{taxon.name!r} ({taxon.family})" for taxon in taxa]
    return f"Did you mean {' or '.join(names)}?" if names else ""


def _in_genus(members: list[Lineage], epithet: str, subspecies: str = "") -> Lineage | None:
    """Find a name among `members`, the species of one genus, or return None.

    Try the subspecies, then the species, then the nominate subspecies (the epithet repeated).
    """
    for wanted in (f"{epithet} {subspecies}".strip(), epithet, f"{epithet} {epithet}"):
        exact = [taxon for taxon in members if taxon.epithet == wanted]
        alike = exact or [taxon for taxon in members if _stems(taxon.epithet) == _stems(wanted)]
        if len(alike) == 1:
            return alike[0]
    return None


def _near_taxa(name: str, taxa: Iterable[Lineage]) -> list[Lineage]:
    """Return the species that share a name's epithet, and then the taxa that are spelt like it.

    A species keeps its epithet when it is moved to another genus.
    """
    by_name = {taxon.name: taxon for taxon in taxa}
    epithet = {*_stems(name)[1:]}
    moved = [key for key, taxon in by_name.items() if epithet & {*_stems(taxon.epithet)}]
    near = difflib.get_close_matches(name, moved, cutoff=0)
    for key in difflib.get_close_matches(name, by_name, cutoff=_NEAR):
        # The last word must be alike too: Sebastes carnatus is not a typo for Sebastes caurinus.
        if difflib.get_close_matches(name.split()[-1], key.split(), cutoff=_NEAR):
            near.append(key)
    return [by_name[key] for key in dict.fromkeys(near)]


def match_name(name: str, family: str | None, taxa: Collection[Lineage]) -> Lineage:
    """Return the taxon that a name stands for, or raise InputError with suggestions.

    A genus is returned only for the name of a genus. A family is returned for its own name, or for
    an unknown genus if `family` is given and none of its species could be the one meant.
    """
    first, epithet, subspecies, *_ = (*_words(name), "", "", "")
    genus = first.capitalize()
    family = (family or "").strip().capitalize()
    higher = {taxon.name: taxon for taxon in taxa if taxon.rank != "species"}
    if family and Lineage(family, UNSEEN, UNSEEN) not in taxa:
        near = _suggestion(_near_taxa(family, higher.values()))
        raise InputError.of("family_unknown", family=family, near=near)
    if epithet in _NO_EPITHET:
        if genus in higher:
            return higher[genus]
        epithet = ""
    members = [taxon for taxon in taxa if taxon.genus == genus and taxon.rank == "species"]
    if species := _in_genus(members, epithet, subspecies):
        # A subspecies may since have become a species, as Clupea harengus pallasii has.
        raised = _in_genus(members, subspecies)
        if raised and _stems(subspecies)[0] not in _stems(species.epithet):
            raise InputError.of("species_ambiguous", name=name, near=_suggestion([raised, species]))
        return species
    known_family = higher[genus].family if genus in higher else family
    kin = (taxon for taxon in taxa if known_family in ("", taxon.family))
    near = _suggestion(_near_taxa(f"{genus} {epithet}".strip(), kin))
    if genus in higher:
        raise InputError.of("species_unknown", name=name, genus=genus, near=near)
    if family and not near:
        return higher[family]
    raise InputError.of("taxon_unknown", name=name, near=near)


class Taxon(NamedTuple):
    """A prediction of the logs of Linf, K, M, Lmat and the greatest age, with lengths in cm.

    `rank` is "species", "genus" or "family". `means` has those five logs in that order, and
    `covariance` is 5 by 5.
    """

    name: str
    rank: str
    means: Floats
    covariance: Floats


def locate(mirror: str | None) -> Path:
    """Return FishLife's file from the `mirror` folder, or else from lbar's cache or the web."""
    for path in (Path(mirror, folder, NAME) for folder in ("", "fishlife", "data") if mirror):
        if path.is_file():
            actual = files.sha256(path)
            if actual != SHA256:
                raise InputError(say("hash_differs", actual=actual, sha256=SHA256).at(str(path)))
            return path
    path = cache_root() / "fishlife" / NAME
    if not path.is_file() or files.sha256(path) != SHA256:
        try:
            download(URL, SHA256, path)
        except InputError:
            raise InputError.of("fishlife_absent", url=URL, name=NAME, own=path) from None
    return path


@functools.cache
def _predictions(path: Path) -> tuple[dict[Lineage, int], Floats, Floats]:
    """Return each taxon's row number, and the means (rows, 5) and covariances (rows, 5, 5)."""
    # rdata is slow to import.
    import rdata

    with warnings.catch_warnings(action="ignore"):
        parts = rdata.read_rda(path, default_encoding="utf-8")["FishBase"]
    rows = {}
    # A name joins the class, order, family, genus and epithet.
    for row, name in enumerate(parts["ParentChild_gz"]["ChildName"]):
        ranks = name.split("_")[2:]
        if len(ranks) == 3 and ranks[0] != UNSEEN:
            rows[Lineage(*ranks)] = row
    means, covariance = np.asarray(parts["beta_gv"]), np.asarray(parts["Cov_gvv"])
    return rows, means[:, _COLUMNS], covariance[:, _COLUMNS][..., _COLUMNS]


def find_taxon(name: str, family: str | None, mirror: str | None) -> Taxon:
    """Return FishLife's prediction for the taxon that a name stands for, or raise InputError."""
    rows, means, covariance = _predictions(locate(mirror))
    lineage = match_name(name, family, rows)
    row = rows[lineage]
    return Taxon(lineage.name, lineage.rank, as_stored(means[row]), as_stored(covariance[row]))
