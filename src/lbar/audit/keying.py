"""Make keyed hashes of data files, for results that withhold confidential rows.

Given a file's plain SHA-256 and its published rows, someone could guess the withheld rows until the
hash matched. So the manifest records an HMAC of the plain hash instead. The HMAC's key, called the
salt, is derived from the project's secret and the plain hash. Each file thus has its own salt, and
a bundle can include the salts of the files that it ships without exposing the others.
"""

import contextlib
import hmac
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path

from lbar.config.project import Config
from lbar.core.wording import join_words
from lbar.errors import InputError

# The secret is kept in the project folder: .lbar/ is a disposable cache, and results are shared.
KEY_FILE = Path("confidentiality.key")


def keyed_hash(key: str, text: str) -> str:
    return hmac.new(key.encode(), text.encode(errors="replace"), "sha256").hexdigest()


class Key:
    """A project's secret. `name` identifies the key in a manifest without revealing the secret."""

    def __init__(self, secret: str) -> None:
        self._secret = secret
        self.name = keyed_hash(secret, "name")[:12]

    def salt(self, sha256: str) -> str:
        """Return the salt for the file that has this plain hash."""
        return keyed_hash(self._secret, f"salt {sha256}")

    def hide(self, sha256: str) -> str:
        """Return the keyed hash to record in place of this plain hash."""
        return keyed_hash(self.salt(sha256), sha256)


def warning_of_pinned_sources(config: Config, stocks: Iterable[str]) -> str:
    """Return a warning if the config gives `sha256` for these stocks' data, or else "".

    The config is shared with the results, so a plain hash in it would defeat the keyed hashes.
    """
    names = dict.fromkeys(use.source for key in stocks for use in config.stocks[key].sources)
    pinned = join_words(name for name in names if config.sources[name].sha256)
    return pinned and (
        f"The config gives the SHA-256 of {pinned}, from which withheld values can be found by"
        " trial. Before sharing, give the source a `path` and no `sha256`, and run again."
    )


def read_key(project: Path) -> Key | None:
    """Read a project's key, or return None if it is missing or damaged."""
    with contextlib.suppress(OSError):
        secret = (project / KEY_FILE).read_text(encoding="ascii", errors="replace").strip()
        return Key(secret) if re.fullmatch("[0-9a-f]{64}", secret) else None
    return None


def project_key() -> Key:
    """Return the key of the project in the current folder, and make one if there is none."""
    with contextlib.suppress(FileExistsError):
        private = os.open(KEY_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(private, "w", encoding="ascii") as stream:
            stream.write(f"{secrets.token_hex(32)}\n")
    if key := read_key(Path()):
        return key
    raise InputError(f"{KEY_FILE} is damaged or cannot be read. Restore it, or delete it.")
