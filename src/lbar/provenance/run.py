"""A finished run, opened from its results folder or from a bundle."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from lbar import files, limits
from lbar.errors import InputError
from lbar.provenance.manifest import Record, read_manifest

BUNDLE_NOTES = "bundle.json"


@dataclass(frozen=True)
class Run:
    """`bundle` is the content of bundle.json when the run came in one."""

    results: Path
    project: Path
    manifest: Record
    bundle: Record | None

    def locate(self, entry: Record) -> Path | None:
        """Where an input is now. None if a bundle withholds it."""
        if self.bundle is None:
            return self.project / str(entry["path"])
        place = self.bundle["inputs"].get(entry["path"])
        return None if place is None else self.project / str(place)


def portable_path(entry: Record) -> str:
    """An input's own path if that stays inside the project, else one made from its hash."""
    path = PureWindowsPath(entry["path"])
    if (
        path.anchor
        or entry.get("url")
        or path.parts[0] == "results"
        or any(part.startswith(".") for part in path.parts)
    ):
        return f"inputs/{entry['sha256'][:12]}/{PureWindowsPath(entry['name']).name}"
    return path.as_posix()


def _open_folder(folder: Path) -> Run:
    if (folder / BUNDLE_NOTES).is_file():
        folder = folder / "results"
    manifest, notes = read_manifest(folder), folder.resolve().parent / BUNDLE_NOTES
    if notes.is_file():
        return Run(folder, notes.parent, manifest, files.read_json(notes))
    return Run(folder, (folder.absolute() / manifest["project"]).resolve(), manifest, None)


@contextmanager
def open_run(path: Path) -> Iterator[Run]:
    if not path.is_file():
        yield _open_folder(path)
        return
    with files.scratch_folder() as scratch:
        try:
            with zipfile.ZipFile(path) as archive:
                if (
                    sum(member.file_size for member in archive.infolist())
                    > limits.MAX_DECOMPRESSED_BYTES
                ):
                    raise InputError(
                        f"{path} unpacks to over {limits.MAX_DECOMPRESSED_BYTES:,} bytes, the"
                        " limit."
                    )
                archive.extractall(scratch)
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise InputError(f"{path} is not a results folder or a whole bundle.") from None
        if not (scratch / BUNDLE_NOTES).is_file():
            raise InputError(f"{path} is a zip file, but not one from `lbar bundle`.")
        yield _open_folder(scratch)
