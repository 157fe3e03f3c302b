"""Fetch a URL whose content is pinned by its hash."""

from __future__ import annotations

import http.client
import string
import urllib.parse
import urllib.request
from pathlib import Path

from lbar import files, limits
from lbar.errors import InputError, lacking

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
