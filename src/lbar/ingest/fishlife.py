"""FishLife's predictions of life histories: fetching the file, and finding a taxon in it."""

from __future__ import annotations

import difflib
import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lbar import files
from lbar.arrays import Floats
from lbar.environment import cache_root
from lbar.errors import InputError
from lbar.ingest.containers import streams
from lbar.ingest.download import download
from lbar.messages import say
from lbar.rounding import as_stored

NAME = "FishBase.rda"
URL = (
    "https://raw.githubusercontent.com/James-Thorson-NOAA/FishLife/"
    f"54c42400ba3ab2694c7d5aa828b1d59695e6b5ed/data/{NAME}"
)
SHA256 = "dc0922749d1050d6a1e1f962dd825591f02d1af550858d3c3c75d1e61699b946"
# The file's columns for Linf, K, M, Lmat and the greatest age.
_COLUMNS = [0, 1, 5, 6, 3]
_UNSEEN = "predictive"
# How alike a name must be to a known one to be taken for a slip, and to be suggested.
_A_SLIP, _NEAR = 0.9, 0.75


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
def _predictions(path: Path) -> tuple[list[list[str]], Floats, Floats]:
    """Each taxon's names from its family down, its means and its covariance."""
    from lbar.ingest.containers import r_values as r

    parts = dict(r.members(r.members(r.parse(streams.all_bytes(path)))[0][1]))
    names = dict(r.frame_columns(parts["ParentChild_gz"]))["ChildName"]
    means, covariance = (
        np.reshape(parts[name].value, r.shape(parts[name]), order="F")
        for name in ("beta_gv", "Cov_gvv")
    )
    taxa = [name.split("_")[2:] for name in names]
    return taxa, means[:, _COLUMNS], covariance[:, _COLUMNS][..., _COLUMNS]


def find_taxon(name: str, family: str | None, mirror: str | None) -> Taxon:
    """The species, or else an unseen member of its genus, or of the family. Raises InputError."""
    taxa, means, covariance = _predictions(locate(mirror))
    # A subgenus, an author and a year are no part of FishLife's names.
    genus, epithet, *_ = (*re.findall(r"[^\W\d_]+", re.sub(r"\(.*?\)", " ", name)), "", "")
    genus, family = genus.capitalize(), (family or "").strip().capitalize()
    leaves = {tuple(one): at for at, one in enumerate(taxa) if len(one) == 3}
    species = {f"{g} {s}": at for (_, g, s), at in leaves.items() if s != _UNSEEN}
    genera = {g: at for (_, g, s), at in leaves.items() if s == _UNSEEN != g}
    families = {f: at for (f, g, _), at in leaves.items() if g == _UNSEEN != f}
    if family and family not in families:
        near = difflib.get_close_matches(family, families, 3, _NEAR)
        raise InputError.of("family_unknown", family=family, near=_suggested(near))
    whole = f"{genus} {epithet.casefold()}".strip()
    family = family or (genus if genus in families else "")
    near = difflib.get_close_matches(whole, [*species, *genera], 3, _NEAR)
    # A genus may have been renamed since, and the family then shows which species this is.
    near += [
        one for one, at in species.items() if one.endswith(f" {epithet}") and taxa[at][0] == family
    ]
    choices = ((whole, "species", species), (genus, "genus", genera), (family, "family", families))
    for own, rank, known in choices:
        if own in known:
            is_slip = rank == "genus" and difflib.get_close_matches(whole, species, 1, _A_SLIP)
            hint = _suggested(near) if is_slip or rank == "family" else ""
            return Taxon(
                own, rank, as_stored(means[known[own]]), as_stored(covariance[known[own]]), hint
            )
    raise InputError.of("taxon_unknown", name=name, near=_suggested(near))


def _suggested(names: list[str]) -> str:
    return f"Did you mean {' or '.join(map(repr, dict.fromkeys(names)))}?" if names else ""
