"""Find a configured source's files, download them if need be, and parse them only once.

Fetch a URL whose content is pinned by its hash.
"""

from __future__ import annotations

import dataclasses
import functools
import http.client
import string
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from lbar import resources
from lbar.config.project import Config
from lbar.config.source import Reading, Source
from lbar.core import files, limits
from lbar.core.messages import Message
from lbar.errors import InputError, Problems, lacking
from lbar.ingest import roles
from lbar.ingest.containers.opening import require_file
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source

TIMEOUT_SECONDS = 60
_BY_HAND = "You can also fetch it yourself, and name its folder with `mirror` (--mirror)."


def _in_ascii(url: str) -> str:
    """As a browser would send it. Escapes that it has already are left alone."""
    parts = urllib.parse.urlsplit(url)
    host = parts.netloc if parts.netloc.isascii() else parts.netloc.encode("idna").decode()
    return urllib.parse.quote(parts._replace(netloc=host).geturl(), safe=string.punctuation)


def _fetch(url: str, path: Path) -> bool:
    """Returns whether the server said how long the file is."""
    with (
        urllib.request.urlopen(_in_ascii(url), timeout=TIMEOUT_SECONDS) as response,
        path.open("wb") as out,
    ):
        promised = response.length
        while chunk := response.read(2**20):
            out.write(chunk)
            if out.tell() > limits.MAX_FILE_BYTES:
                raise OSError(f"it is over the limit of {limits.MAX_FILE_BYTES:,} bytes")
        if promised and out.tell() < promised:
            raise ConnectionResetError
        return promised is not None or bool(response.chunked)


def download(url: str, sha256: str, path: Path) -> None:
    with files.atomic(path) as scratch:
        try:
            is_whole = _fetch(url, scratch)
        except (ConnectionResetError, TimeoutError, http.client.IncompleteRead):
            raise InputError.of("download_cut_off", url=url, by_hand=_BY_HAND) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            if lacking(error):
                raise
            raise InputError.of("download_failed", url=url, error=error, by_hand=_BY_HAND) from None
        if (actual := files.sha256(scratch)) != sha256:
            cause = "The" if is_whole else "The download may have been cut off. If not, the"
            raise InputError.of(
                "download_changed", url=url, actual=actual, sha256=sha256, cause=cause
            )


_TABLES = ("lengths", "series", "entries", "fish")


def names_of(source: Source) -> list[str]:
    """What results call its files."""
    if not source.url:
        return source.path
    return [Path(urllib.parse.urlsplit(source.url).path).name or "download"]


def locate(source: Source, mirror: str | None) -> dict[str, Path]:
    """Each file by the name that results call it, checked against any stated hash."""
    if source.url and source.sha256:
        (name,) = names_of(source)
        path = Path(mirror or "", name)
        # A browser saves a file under the name that the URL's escapes stand for.
        path = path if path.is_file() else Path(mirror or "", Path(urllib.parse.unquote(name)).name)
        if not (mirror and path.is_file()):
            path = files.WORK_FOLDER / "downloads" / source.sha256.lower()
            if not path.is_file() or files.remembered_sha256(path) != source.sha256.lower():
                download(source.url, source.sha256.lower(), path)
        found = {name: path}
    else:
        found = {name: Path(name) for name in source.path}
    problems = Problems()
    for path in found.values():
        with problems.gather(str(path)):
            require_file(path)
            if source.sha256 and (actual := files.remembered_sha256(path)) != source.sha256.lower():
                raise InputError.of("hash_differs", actual=actual, sha256=source.sha256)
    problems.raise_any()
    return found


def _with_messages(details: dict[str, Any], convert: Callable[[Any], str]) -> dict[str, Any]:
    said: dict[str, Any] = {name: [*map(convert, details[name])] for name in ("notes", "warnings")}
    return details | said | {"doubts": {k: convert(one) for k, one in details["doubts"].items()}}


def _store(folder: Path, dataset: Dataset, key: str, extra: list[str]) -> None:
    details = {
        f.name: getattr(dataset, f.name)
        for f in dataclasses.fields(dataset)
        if f.name not in _TABLES
    }
    details = _with_messages(details, Message.encoded)
    tables = [name for name in _TABLES if getattr(dataset, name) is not None]
    for stale in folder.glob("*.parquet"):
        if not stale.name.startswith((key, files.PARTIAL_PREFIX)):
            stale.unlink(missing_ok=True)
    for name in tables:
        with files.atomic(folder / f"{key}-{name}.parquet") as scratch:
            getattr(dataset, name).to_parquet(scratch)
    files.write_json(
        folder / "source.json", {"key": key, "extra": extra, "tables": tables, "details": details}
    )


@functools.lru_cache(maxsize=4)
def _table(path: Path, *extra: str) -> pd.DataFrame:
    """A worker keeps the last few tables, as many stocks may come from one extract."""
    return pd.read_parquet(path)


def _recall(folder: Path, key: str, extra: list[str]) -> Dataset | None:
    try:
        stored = files.read_json(folder / "source.json")
        if stored["key"] != key or not {*extra} <= {*stored["extra"]}:
            return None
        paths = {name: folder.absolute() / f"{key}-{name}.parquet" for name in stored["tables"]}
        tables = {
            name: _table(path, *stored["extra"]).copy(deep=False) for name, path in paths.items()
        }
    except (OSError, ValueError, KeyError):
        return None
    return Dataset(**tables, **_with_messages(stored["details"], Message.decoded))


def load_source(source: Source, mirror: str | None, extra: Sequence[str] = ()) -> Dataset:
    """The parsed source, from the cache when its files, settings and the code are unchanged."""
    paths, wanted = locate(source, mirror), sorted({roles.squash(name) for name in extra})
    settings = source.model_dump(mode="json", include=set(Reading.model_fields))
    folder = files.WORK_FOLDER / "sources" / files.digest([list(paths), settings])[:16]
    hashes = [files.remembered_sha256(path) for path in paths.values()]
    key = files.digest([hashes, files.folder_sha256(resources.PACKAGE)])[:16]
    if (dataset := _recall(folder, key, wanted)) is None:
        dataset = read_source(paths, source, extra)
        _store(folder, dataset, key, wanted)
    return dataset


def load_sources(config: Config, names: Iterable[str]) -> dict[str, Dataset]:
    return {
        name: load_source(config.sources[name], config.mirror, config.where_columns(name))
        for name in names
    }
