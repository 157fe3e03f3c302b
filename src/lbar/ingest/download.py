"""Fetch a URL whose content is pinned by its hash."""

from __future__ import annotations

import http.client
import urllib.request
from pathlib import Path

from lbar import files, limits
from lbar.errors import InputError

TIMEOUT_SECONDS = 60


def download(url: str, sha256: str, path: Path) -> None:
    with files.atomic(path) as scratch:
        try:
            with (
                urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response,
                scratch.open("wb") as out,
            ):
                while chunk := response.read(2**20):
                    out.write(chunk)
                    if out.tell() > limits.MAX_FILE_BYTES:
                        raise OSError(f"it is over the limit of {limits.MAX_FILE_BYTES:,} bytes")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"{url} could not be downloaded ({error}). Fetch it yourself and name its folder "
                "with `mirror` (--mirror)."
            ) from None
        if (actual := files.sha256(scratch)) != sha256:
            raise InputError(
                f"{url} has the SHA-256 {actual}, not {sha256}. The file has changed: check it "
                "before you update `sha256`."
            )
