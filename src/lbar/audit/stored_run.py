"""A finished run, opened from its results folder or from a bundle, which may be a stranger's."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from pydantic import BaseModel

from lbar.audit.keying import keyed, read_key
from lbar.audit.manifest import InnerPath, Record, Sha256, read_manifest
from lbar.audit.staleness import as_evaluated, jobs_of
from lbar.config.project import Config
from lbar.core import files, limits
from lbar.errors import InputError, lacking
from lbar.results import graph

BUNDLE_NOTES = "bundle.json"
# What a bundle holds beside its inputs and results.
WRAPPING = (BUNDLE_NOTES, "README.txt", "requirements.lock", "ro-crate-metadata.json")


class _BundleNotes(BaseModel):
    inputs: dict[str, InnerPath]
    salts: dict[str, Sha256] = {}


@dataclass(frozen=True)
class Run:
    """`bundle` is the content of bundle.json when the run came in one, and `packed` its zip's."""

    results: Path
    project: Path
    manifest: Record
    bundle: Record | None
    packed: Sequence[str] = ()

    @property
    def inputs(self) -> list[Record]:
        return [*self.manifest["config_files"], *self.manifest["inputs"]]

    @property
    def evaluations(self) -> dict[str, Record]:
        """Each evaluated stock, with what its command line changed."""
        steps = (step for step in self.manifest["steps"] if step["rule"] == "report_evaluation")
        return {step["key"]: step.get("overrides") or {} for step in steps}

    def jobs(self, config: Config) -> dict[tuple[str, str], Config]:
        """The jobs that this run should have, each with its config."""
        found = dict.fromkeys(graph.jobs(config), config)
        for stock in (stock for stock in config.stocks if stock in self.evaluations):
            own = as_evaluated(config, self.evaluations[stock])
            found |= dict.fromkeys(jobs_of(own, stock), own)
        return found

    def locate(self, entry: Record) -> Path | None:
        """Where an input is now. None if it is not in a bundle."""
        if self.bundle is None:
            return self.project / str(entry["path"])
        place = self.bundle["inputs"].get(entry["path"])
        return None if place is None else self.project / str(place)

    def salt(self, entry: Record, sha256: str) -> str | None:
        """That of an input's keyed hash, if the bundle or the owner's key gives it."""
        if self.bundle is not None:
            return dict(self.bundle.get("salts", {})).get(entry["path"])
        key = read_key(self.project)
        return key.salt(sha256) if key and key.name == entry["keyed_by"] else None

    def as_recorded(self, entry: Record, sha256: str) -> str | None:
        """A file's hash as this entry would hold it. None without the key."""
        if not entry.get("keyed_by"):
            return sha256
        return keyed(salt, sha256) if (salt := self.salt(entry, sha256)) else None

    def find(self, name: str | Path, sha256: str | None = None) -> Path | None:
        """The input that a config calls by this name, or pins by this hash, if it is to hand."""
        for entry in self.inputs:
            is_named = PureWindowsPath(name).parts == PureWindowsPath(entry["path"]).parts
            is_it = (
                entry["sha256"] == self.as_recorded(entry, sha256.lower()) if sha256 else is_named
            )
            if is_it and (path := self.locate(entry)) and path.is_file():
                return path
        return None

    def require(self, name: Path) -> Path:
        if (path := self.find(name)) is None:
            raise InputError(f"{name} is not among the run's inputs.")
        return path


def portable_path(entry: Record) -> str:
    """An input's own path if that stays inside the project, else one made from its hash."""
    path = PureWindowsPath(entry["path"])
    if (
        path.anchor
        or entry.get("url")
        or path.parts[0].casefold() in ("results", *map(str.casefold, WRAPPING))
        or any(part.startswith(".") for part in path.parts)
    ):
        return f"inputs/{entry['sha256'][:12]}/{PureWindowsPath(entry['name']).name}"
    return path.as_posix()


def _open_folder(folder: Path) -> Run:
    if (folder / BUNDLE_NOTES).is_file():
        folder = folder / "results"
    manifest, path = read_manifest(folder), folder.resolve().parent / BUNDLE_NOTES
    if not path.is_file():
        return Run(folder, (folder.absolute() / manifest["project"]).resolve(), manifest, None)
    try:
        _BundleNotes.model_validate(notes := files.read_json(path))
    except (ValueError, RecursionError):
        raise InputError(f"{BUNDLE_NOTES} is damaged. Ask for the bundle again.") from None
    for name in (*notes["inputs"].values(), *(f"results/{e['path']}" for e in manifest["outputs"])):
        if not (path.parent / name).resolve().is_relative_to(path.parent):
            raise InputError(f"{name} leads out of the bundle. Ask for the bundle again.")
    return Run(folder, path.parent, manifest, notes)


def _unpack(path: Path, folder: Path) -> list[str]:
    """Hidden files stay packed. No bundle has one, and .lbar/ could hold pickles."""
    try:
        with zipfile.ZipFile(path) as archive:
            most = min(limits.MAX_DECOMPRESSED_BYTES, limits.most_unpacked(path.stat().st_size))
            if sum(member.file_size for member in archive.infolist()) > most:
                raise InputError(f"{path} unpacks to over {most:,} bytes, the limit for it.")
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if len({name.casefold() for name in names}) < len(names):
                raise InputError(f"{path} holds two files of one name. Ask for the bundle again.")
            archive.extractall(folder, [name for name in names if not name.startswith(".")])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        if lacking(error):
            raise
        raise InputError(f"{path} is not a results folder or a whole bundle.") from None
    return names


@contextmanager
def open_run(path: Path) -> Iterator[Run]:
    if path.suffix == ".zip" and not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    if not path.is_file():
        yield _open_folder(path)
        return
    with files.scratch_folder() as scratch:
        names = _unpack(path, scratch)
        if not (scratch / BUNDLE_NOTES).is_file():
            raise InputError(f"{path} is a zip file, but not one from `lbar bundle`.")
        yield replace(_open_folder(scratch), packed=names)
