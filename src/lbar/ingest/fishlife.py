"""FishLife's predictions of life histories: fetching the file, and finding a taxon in it."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lbar import files
from lbar.arrays import Floats
from lbar.environment import cache_root
from lbar.errors import InputError
from lbar.ingest.containers import streams
from lbar.ingest.download import download
from lbar.ingest.species_names import UNSEEN, Lineage, match_name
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
    from lbar.ingest.containers import r_values as r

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
