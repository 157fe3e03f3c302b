"""Open a finished run from its results folder or from a bundle.

A bundle is the zip file from `lbar bundle`, with a run's results, config and shareable data. It may
come from an untrusted sender, so its paths and size are checked. Where results withhold
confidential rows, data files are recorded by keyed hashes, which keying.py explains.
"""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from pydantic import BaseModel

from lbar.audit.keying import keyed_hash, read_key
from lbar.audit.manifest import InnerPath, Record, Sha256, read_manifest
from lbar.audit.migration import current_steps
from lbar.audit.staleness import as_evaluated, evaluation_jobs
from lbar.config.project import Config
from lbar.core import files, limits
from lbar.errors import InputError, lacking
from lbar.results import Layout, graph

BUNDLE_NOTES = "bundle.json"
# What a bundle holds beside its inputs and results.
BUNDLE_FILES = (BUNDLE_NOTES, "README.txt", "requirements.lock", "ro-crate-metadata.json")


class _BundleNotes(BaseModel):
    """The parts of bundle.json that are read, each keyed by an input's path in the manifest.

    `inputs` says where the file is in the bundle, and `salts` has the salt of its keyed hash.
    """

    inputs: dict[str, InnerPath]
    salts: dict[str, Sha256] = {}


class StoredRun:
    """A finished run.

    - `results` is the results folder, and `project` is the folder that inputs are found from.
    - `manifest` is the manifest as stored, and `config` is the config that it records.
    - `steps` has each job's record, converted to the current format.
    - `inputs` has the manifest's entry for each config file and each other input file.
    - `outputs` has the recorded hash of each result, by its path in the results folder.
    - `evaluations` maps each stock from `lbar evaluate` to the settings that its flags overrode.
    - `bundle` is the content of bundle.json, or None if the run is not in a bundle.
    - `zip_members` has the names of the files in the zip, if the run was opened from one.
    """

    def __init__(self, folder: Path, zip_members: Sequence[str] = ()) -> None:
        self.results = folder / "results" if (folder / BUNDLE_NOTES).is_file() else folder
        self.zip_members = zip_members
        self.manifest = manifest = read_manifest(self.results)
        self.steps = current_steps(manifest)
        self.config = Config.model_validate(manifest["config"])
        self.software = manifest["software"]
        self.config_files = manifest["config_files"]
        self.inputs: list[Record] = self.config_files + manifest["inputs"]
        self.outputs = {entry["path"]: entry["sha256"] for entry in manifest["outputs"]}
        self.evaluations = {
            stock: step.get("overrides") or {}
            for stock, step in self.steps_of("report_evaluation").items()
        }
        # A bundle's inputs are beside its results. Any other run's are where its manifest says.
        self.project = self.results.resolve().parent
        self.bundle = self._read_bundle_notes()
        if not self.bundle:
            self.project = (self.results.absolute() / manifest["project"]).resolve()

    def _read_bundle_notes(self) -> Record | None:
        if not (self.project / BUNDLE_NOTES).is_file():
            return None
        try:
            notes = files.read_json(self.project / BUNDLE_NOTES)
            _BundleNotes.model_validate(notes)
        except (ValueError, RecursionError):
            raise InputError(f"{BUNDLE_NOTES} is damaged. Ask for the bundle again.") from None
        for name in (*notes["inputs"].values(), *(f"results/{name}" for name in self.outputs)):
            if not (self.project / name).resolve().is_relative_to(self.project):
                raise InputError(f"{name} leads out of the bundle. Ask for the bundle again.")
        return notes

    @property
    def layout(self) -> Layout:
        return Layout(self.results)

    def steps_of(self, *rules: str) -> dict[str, Record]:
        """Return the records of these rules' jobs, by key."""
        return {step["key"]: step for step in self.steps if step["rule"] in rules}

    def jobs(self, config: Config) -> dict[graph.JobName, Config]:
        """Map each (rule, key) that this run should have to the config that the job runs with."""
        jobs = dict.fromkeys(graph.jobs(config), config)
        for stock, overrides in self.evaluations.items():
            if stock in config.stocks:
                evaluated = as_evaluated(config, overrides)
                jobs |= dict.fromkeys(evaluation_jobs(evaluated, stock), evaluated)
        return jobs

    def locate(self, entry: Record) -> Path | None:
        """Return where an input is now, or None if it was left out of the bundle."""
        place = self.bundle["inputs"].get(entry["path"]) if self.bundle else entry["path"]
        return place and self.project / place

    def salt(self, entry: Record, sha256: str) -> str | None:
        """Return the salt of an input's keyed hash, if the bundle or the owner's key gives it."""
        if self.bundle:
            return self.bundle.get("salts", {}).get(entry["path"])
        key = read_key(self.project)
        return key.salt(sha256) if key and key.name == entry["keyed_by"] else None

    def as_recorded(self, entry: Record, sha256: str) -> str | None:
        """Convert a file's plain hash to the form in this manifest entry, which may be keyed.

        Return None if the entry is keyed and neither its salt nor the key is available.
        """
        if not entry.get("keyed_by"):
            return sha256
        salt = self.salt(entry, sha256)
        return salt and keyed_hash(salt, sha256)

    def find(self, name: str | Path, sha256: str | None = None) -> Path | None:
        """Return where an input file is now, or None if it is absent.

        The input is matched by its plain `sha256` if one is given, and otherwise by its path.
        """
        for entry in self.inputs:
            if sha256:
                is_match = entry["sha256"] == self.as_recorded(entry, sha256.lower())
            else:
                is_match = PureWindowsPath(name).parts == PureWindowsPath(entry["path"]).parts
            path = self.locate(entry)
            if is_match and path and path.is_file():
                return path
        return None

    def require(self, name: Path) -> Path:
        if path := self.find(name):
            return path
        raise InputError(f"{name} is not among the run's inputs.")


def _unpack(path: Path, folder: Path) -> list[str]:
    """Unpack a bundle into `folder`, and return the names of all the files in the zip.

    Paths that start with a dot are not unpacked, because .lbar/ could hold malicious pickles.
    """
    limit = min(limits.MAX_DECOMPRESSED_BYTES, limits.most_unpacked(path.stat().st_size))
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise InputError(f"{path} unpacks to over {limit:,} bytes, the limit for it.")
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if len({name.casefold() for name in names}) < len(names):
                raise InputError(f"{path} holds two files of one name. Ask for the bundle again.")
            archive.extractall(folder, [name for name in names if not name.startswith(".")])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        if isinstance(error, InputError) or lacking(error):
            raise
        raise InputError(f"{path} is not a results folder or a whole bundle.") from None
    return names


@contextmanager
def open_run(path: Path) -> Iterator[StoredRun]:
    """Open a results folder, an unpacked bundle or a bundle's zip file."""
    if path.suffix == ".zip" and not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    if not path.is_file():
        yield StoredRun(path)
        return
    with files.scratch_folder() as scratch:
        names = _unpack(path, scratch)
        if not (scratch / BUNDLE_NOTES).is_file():
            raise InputError(f"{path} is a zip file, but not one from `lbar bundle`.")
        yield StoredRun(scratch, names)
