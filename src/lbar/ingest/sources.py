"""Load the config's sources: find or download their files, and parse each source only once.

A source is one or more files that are read with the same settings. Many stocks may come from one
large extract, so its parsed tables are kept in the project's work folder.
"""

import contextlib
import functools
import http.client
import pickle
import string
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import urlopen

import pandas as pd

from lbar import resources
from lbar.config.project import Config
from lbar.config.source import Reading, Source
from lbar.core import files, limits
from lbar.errors import InputError, Problems, lacking
from lbar.ingest import roles
from lbar.ingest.containers.opening import require_file
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source

TIMEOUT_SECONDS = 60


def _save_url(url: str, path: Path) -> None:
    # Accents and spaces are sent as a browser would. Escapes that are there are left alone.
    url = quote(url, safe=string.punctuation)
    with urlopen(url, timeout=TIMEOUT_SECONDS) as response, path.open("wb") as saved:
        while block := response.read(2**20):
            saved.write(block)
            if saved.tell() > limits.MAX_FILE_BYTES:
                raise OSError(f"it is over the limit of {limits.MAX_FILE_BYTES:,} bytes")
        # This is the number of bytes that were promised and have not come.
        if response.length:
            raise ConnectionResetError


def download(url: str, sha256: str, path: Path) -> None:
    """Save a URL's content at `path`, if it has the stated hash."""
    with files.atomic(path) as scratch:
        try:
            _save_url(url, scratch)
        except (ConnectionResetError, TimeoutError, http.client.IncompleteRead):
            raise InputError.of("download_cut_off", url=url) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            if lacking(error):
                raise
            raise InputError.of("download_failed", url=url, error=error) from None
        actual = files.sha256(scratch)
        if actual != sha256:
            raise InputError.of("download_changed", url=url, actual=actual, sha256=sha256)


def names_of(source: Source) -> list[str]:
    """Return the names by which the results call a source's files."""
    return [Path(urlsplit(source.url).path).name or "download"] if source.url else source.path


def _local_copy(url: str, sha256: str, name: str, mirror: str | None) -> Path:
    """Return a URL's file from the `mirror` folder, or else from the downloads."""
    # A browser saves a file under the name that the URL's escapes stand for.
    for saved_name in (name, Path(unquote(name)).name):
        if mirror and Path(mirror, saved_name).is_file():
            return Path(mirror, saved_name)
    path = files.WORK_FOLDER / "downloads" / sha256
    if not path.is_file() or files.remembered_sha256(path) != sha256:
        download(url, sha256, path)
    return path


def locate(source: Source, mirror: str | None) -> dict[str, Path]:
    """Return the path of each of a source's files by its name, checked against any stated hash."""
    sha256 = (source.sha256 or "").lower()
    paths = {}
    problems = Problems()
    for name in names_of(source):
        path = _local_copy(source.url, sha256, name, mirror) if source.url else Path(name)
        paths[name] = path
        with problems.gather(str(path)):
            require_file(path)
            actual = sha256 and files.remembered_sha256(path)
            if actual != sha256:
                raise InputError.of("hash_differs", actual=actual, sha256=source.sha256)
    problems.raise_any()
    return paths


@functools.lru_cache(4)
def _unpickled(path: Path, _modified: int) -> tuple[set[str], Dataset]:
    """Return a cache file's names of columns kept for filters, and its parsed source.

    `_modified` is the file's time of modification, passed so that a changed file is read again.
    """
    return pickle.loads(path.read_bytes())


def _load_source(config: Config, name: str) -> Dataset:
    """Return a parsed source, from the cache if its files, its settings and lbar are unchanged."""
    source = config.sources[name]
    # These columns are kept for `where` filters.
    extra = config.where_columns(name)
    paths = locate(source, config.mirror)
    settings = source.model_dump(mode="json", include=set(Reading.model_fields))
    folder = files.WORK_FOLDER.absolute() / "sources" / files.digest([list(paths), settings])[:16]
    hashes = list(map(files.remembered_sha256, paths.values()))
    key = files.digest([hashes, files.folder_sha256(resources.PACKAGE), pd.__version__])[:16]
    path = folder / f"{key}.pickle"
    wanted = set(map(roles.squash, extra))
    # A cache that is missing or damaged is made again.
    with contextlib.suppress(Exception):
        kept, dataset = _unpickled(path, path.stat().st_mtime_ns)
        if wanted <= kept:
            return dataset
    dataset = read_source(paths, source, extra)
    for stale in folder.glob("[!.]*"):
        stale.unlink(missing_ok=True)
    with files.atomic(path) as scratch, scratch.open("wb") as stream:
        pickle.dump((wanted, dataset), stream, pickle.HIGHEST_PROTOCOL)
    return dataset


def load_sources(config: Config, names: Iterable[str]) -> dict[str, Dataset]:
    """Load some of the config's sources, by name."""
    return {name: _load_source(config, name) for name in names}
