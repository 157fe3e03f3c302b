"""Write and read the manifest, which says what each job of a run read and wrote.

A job is one workflow rule run for one key, such as `fit_models` for one stock. Each job writes a
JSON record, and the manifest gathers the records under "steps". In a record, `inputs` are the data
and text files that the job read, and `reads` and `writes` map result files to their hashes. Hashes
are taken when a file is made, so a later run cannot approve a result that was edited by hand.
"""

import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath, PureWindowsPath
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field, StrictInt, ValidationError

import lbar
from lbar import resources
from lbar.audit.git import git_state
from lbar.config.advice import Evaluation
from lbar.config.project import Config
from lbar.core import files
from lbar.errors import InputError
from lbar.results import Layout, graph

FORMAT_VERSION = 2
PACKAGES = (
    "numpy", "scipy", "pandas", "pandera", "numba", "llvmlite", "pyarrow", "pydantic", "rdata",
    "python-calamine", "arviz-stats", "matplotlib", "jinja2", "typst", "snakemake",
)  # fmt: skip
# The content of a JSON object: a manifest, a job's record, or an entry of either.
Record = dict[str, Any]


def _inside_its_folder(name: str) -> str:
    """Return a path unchanged, or raise ValueError if it is absolute or contains ".."."""
    path = PureWindowsPath(name)
    if path.anchor or ".." in path.parts:
        raise ValueError("it leads out of its folder")
    return name


Name = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=1000)]
InnerPath = Annotated[Name, AfterValidator(_inside_its_folder)]
Sha256 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class _Part(BaseModel, defer_build=True):
    """A part of a manifest. Its validator is built on first use, which saves time at import."""


class _Software(_Part):
    lbar: str
    code_sha256: Sha256
    commit: str | None
    packages: dict[str, str]


class _Input(_Part):
    name: Name
    path: Name
    sha256: Sha256
    # The name of the secret key if `sha256` is a keyed hash (see keying.py), and otherwise None.
    keyed_by: str | None = None
    bytes: StrictInt | None


class _Output(_Part):
    path: InnerPath
    sha256: Sha256


class _JobRecord(_Part):
    rule: str = Field(pattern=r"^\w+$")
    # A name, an empty string, or an evaluation's batch such as "cod.1-50".
    key: str = Field(pattern=r"^([\w-]*|[\w-]+\.\d+-\d+)$")
    finished: str
    software: _Software
    renderer: str | None
    settings: Config
    overrides: Evaluation | None = None
    inputs: list[_Input]
    reads: dict[InnerPath, Sha256]
    writes: dict[InnerPath, Sha256]


class Manifest(_Part):
    """The fields that a manifest must have. A file may be damaged or from an untrusted sender."""

    project: Name
    software: _Software
    renderer: str
    config_files: list[_Input] = Field(min_length=1)
    config_overrides: Record
    config: Config
    inputs: list[_Input]
    outputs: list[_Output]
    steps: list[_JobRecord] = Field(min_length=1)


@functools.cache
def describe_software() -> Record:
    """Return the versions of lbar, Python and the main packages, and the hash of lbar's code."""
    stamp = resources.ROOT / "commit.json"
    return {
        "lbar": lbar.__version__,
        "code_sha256": resources.code_sha256(),
        **(files.read_json(stamp) if stamp.is_file() else git_state(resources.ROOT)),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": {name: importlib.metadata.version(name) for name in PACKAGES},
    }


def describe_input(name: str, path: Path, **details: Any) -> Record:
    """Return the manifest's entry for an input file, with any `details` as further keys."""
    return {
        "name": name,
        "path": path.as_posix(),
        "sha256": files.remembered_sha256(path),
        "bytes": path.stat().st_size,
        **details,
    }


def visible_files(place: Path) -> Iterator[Path]:
    """Yield the file itself, or all files under a folder, except names that start with a dot."""
    paths = sorted(place.rglob("*")) if place.is_dir() else [place]
    return (path for path in paths if path.is_file() and not path.name.startswith("."))


def hashes_of(places: Iterable[Path], layout: Layout) -> dict[str, str]:
    """Hash these files and those in these folders, keyed by path relative to the results."""
    return {
        path.relative_to(layout.root).as_posix(): files.sha256(path)
        for place in places
        for path in visible_files(place)
    }


def read_record(path: Path) -> Record:
    """Read a job's record, or an empty one if the file is missing or damaged."""
    try:
        return dict(files.read_json(path))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def distinct_inputs(records: Iterable[Record]) -> list[Record]:
    """Merge the jobs' entries into one for each input file.

    If any job gave a reason to withhold a file (`withheld_because`), the merged entry keeps it.
    """
    by_path: dict[str, Record] = {}
    for record in records:
        for entry in record["inputs"]:
            earlier = by_path.get(entry["path"], {})
            if not earlier.get("withheld_because"):
                by_path[entry["path"]] = earlier | entry
    return list(by_path.values())


def way_to_project(results: PurePath, project: PurePath) -> str:
    """Return the path from the results folder to the project folder, such as "..".

    It is relative, so that the two can be moved together, unless they are on different drives.
    """
    if results.anchor.casefold() != project.anchor.casefold():
        return project.as_posix()
    shared = next(path for path in (project, *project.parents) if results.is_relative_to(path))
    steps = [".."] * len(results.relative_to(shared).parts) + [*project.relative_to(shared).parts]
    return "/".join(steps) or "."


def _outputs(layout: Layout, steps: list[Record]) -> list[Record]:
    """List the files that these jobs wrote, and then the jobs' record files with the rule ""."""
    records = hashes_of((layout.record(step["rule"], step["key"]) for step in steps), layout)
    return [
        {"path": path, "sha256": sha256, "rule": step["rule"], "key": step["key"]}
        for step in (*steps, {"rule": "", "key": "", "writes": records})
        for path, sha256 in step["writes"].items()
    ]


def write_manifest(layout: Layout, config: Config, recipe: Record) -> None:
    """Gather the records of the config's jobs into the manifest, and delete obsolete records.

    `recipe` is that of the job `write_manifest`, from lbar.audit.staleness.
    """
    steps = [files.read_json(layout.record(*job)) for job in graph.jobs(config)]
    manifest = {
        "format_version": FORMAT_VERSION,
        "project": way_to_project(layout.root.resolve(), Path.cwd()),
        "basis": recipe["basis"],
        "software": describe_software(),
        "renderer": ", ".join(sorted({step["renderer"] for step in steps if step["renderer"]})),
        "seed": config.seed,
        "config_files": [describe_input(name, Path(name)) for name in recipe["config_files"]],
        "config_overrides": recipe["overrides"],
        "config": config.model_dump(mode="json"),
        "inputs": distinct_inputs(steps),
        "outputs": _outputs(layout, steps),
        "steps": steps,
    }
    files.write_json(layout.manifest, manifest)
    # The record of a rule that no longer exists would be reported as an extra file.
    for path in layout.records.glob("*-*.json"):
        if path.stem.partition("-")[0] not in graph.RULES and "writes" in read_record(path):
            path.unlink()


def record_evaluations(layout: Layout, config: Config, jobs: Iterable[graph.JobName]) -> None:
    """Rewrite the manifest so that these are its only jobs from `lbar evaluate`."""
    manifest = files.read_json(layout.manifest)
    evaluation_rules = graph.rules_of("evaluation")
    steps = [step for step in manifest["steps"] if step["rule"] not in evaluation_rules]
    steps += [files.read_json(layout.record(*job)) for job in jobs]
    if steps != manifest["steps"]:
        manifest["config"]["evaluation"] = config.evaluation.model_dump(mode="json")
        manifest |= {"steps": steps, "outputs": _outputs(layout, steps)}
        files.write_json(layout.manifest, manifest)


def read_manifest(folder: Path) -> Record:
    """Read and validate the manifest of a results folder, in whatever format it was stored."""
    path = Layout(folder).manifest
    try:
        manifest = files.read_json(path)
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            Manifest.model_validate(manifest)
            return manifest
    except OSError:
        raise InputError(
            f"{path} is missing. Give a results folder that `lbar run` has finished."
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        location = error.errors()[0]["loc"] if isinstance(error, ValidationError) else ()
        where = f", at {'.'.join(map(str, location))}" if location else ""
        raise InputError(f"{path} is damaged{where}. Delete it and run again.") from None
    raise InputError(f"{path} has format version {version}. Upgrade lbar to read it.")


def flatten(content: Any, prefix: str = "") -> Record:
    """Turn nested settings into dotted keys: {"a": {"b": 1}} gives {"a.b": 1}.

    A list of plain values stays whole. A list that holds dicts is numbered from 1, as in "a.1.b".
    """
    if isinstance(content, list) and any(isinstance(part, dict) for part in content):
        content = dict(enumerate(content, 1))
    if not (isinstance(content, dict) and content):
        return {prefix: content}
    flat: Record = {}
    for key, part in content.items():
        flat |= flatten(part, f"{prefix}.{key}".lstrip("."))
    return flat
