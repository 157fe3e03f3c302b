"""Each job records what it read and wrote; the manifest gathers the records.

Hashes are taken when a file is made, so a later run cannot bless a result edited by hand.

The least that a manifest must hold to be read. It may be damaged, or a stranger's.

The code and packages that made a result.
"""

from __future__ import annotations

import datetime
import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath, PureWindowsPath
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

import lbar
from lbar import resources
from lbar.audit.git import git_state
from lbar.config.advice import Evaluation
from lbar.config.project import Config
from lbar.core import files
from lbar.errors import InputError
from lbar.results import Layout, graph
from lbar.results.graph import rules_of

PACKAGES = (
    "numpy", "scipy", "pandas", "pandera", "numba", "llvmlite", "pyarrow", "pydantic", "rdata",
    "python-calamine", "arviz-stats", "matplotlib", "jinja2", "typst", "snakemake",
)  # fmt: skip


@functools.cache
def describe_software() -> dict[str, Any]:
    stamp = resources.ROOT / "commit.json"
    return {
        "lbar": lbar.__version__,
        "code_sha256": resources.code_sha256(),
        **(files.read_json(stamp) if stamp.is_file() else git_state(resources.ROOT)),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": {name: importlib.metadata.version(name) for name in PACKAGES},
    }


def _inner(name: str) -> str:
    if (path := PureWindowsPath(name)).anchor or ".." in path.parts:
        raise ValueError("it leads out of its folder")
    return name


Name = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=1000)]
InnerPath = Annotated[Name, AfterValidator(_inner)]
Sha256 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _Software(_Part):
    lbar: str
    code_sha256: Sha256
    commit: str | None
    packages: dict[str, str]


class _Input(_Part):
    name: Name
    path: Name
    sha256: Sha256
    keyed_by: str | None = None
    bytes: Annotated[int, Field(strict=True)] | None


class _Output(_Part):
    path: InnerPath
    sha256: Sha256


class _JobRecord(_Part):
    rule: Annotated[str, Field(pattern=r"^\w+$")]
    key: Annotated[str, Field(pattern=r"^([\w-]*|[\w-]+\.\d+-\d+)$")]
    finished: str
    software: _Software
    renderer: str | None
    settings: Config
    overrides: Evaluation | None = None
    inputs: list[_Input]
    reads: dict[InnerPath, Sha256]
    writes: dict[InnerPath, Sha256]


class Manifest(_Part):
    project: Name
    software: _Software
    renderer: str
    config_files: Annotated[list[_Input], Field(min_length=1)]
    config_overrides: dict[str, Any]
    config: Config
    inputs: list[_Input]
    outputs: list[_Output]
    steps: Annotated[list[_JobRecord], Field(min_length=1)]


FORMAT_VERSION = 1
Record = dict[str, Any]


def files_in(path: Path) -> Iterator[Path]:
    """A file itself, or a folder's files, less the hidden ones."""
    found = sorted(path.rglob("*")) if path.is_dir() else [path]
    return (one for one in found if one.is_file() and not one.name.startswith("."))


def _hashes(paths: Iterable[Path], layout: Layout) -> dict[str, str]:
    return {
        one.relative_to(layout.root).as_posix(): files.sha256(one)
        for path in paths
        for one in files_in(path)
    }


def describe_input(name: str, path: Path, **about: Any) -> Record:
    return {
        "name": name,
        "path": path.as_posix(),
        "sha256": files.remembered_sha256(path),
        "bytes": path.stat().st_size,
        **about,
    }


def write_record(
    layout: Layout,
    rule: str,
    key: str,
    *,
    asked: Mapping[str, Any],
    inputs: Sequence[Record],
    reads: Mapping[str, str],
    writes: Iterable[Path],
    renderer: str | None,
) -> None:
    record = {
        "rule": rule,
        "key": key,
        "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "basis": asked["basis"],
        "seed": asked["settings"].get("seed"),
        "software": describe_software(),
        "renderer": renderer,
        **{name: asked[name] for name in ("settings", "overrides") if name in asked},
        "inputs": inputs,
        "reads": reads,
        "writes": _hashes(writes, layout),
    }
    files.write_json(layout.record(rule, key), record)


def distinct_inputs(records: Iterable[Record]) -> list[Record]:
    """One entry for each file. If any use of it forbids sharing, that one stands."""
    found: dict[str, Record] = {}
    for entry in (entry for record in records for entry in record["inputs"]):
        if not (known := found.get(entry["path"], {})).get("withheld_because"):
            found[entry["path"]] = known | entry
    return list(found.values())


def way_to_project(results: PurePath, project: PurePath) -> str:
    """Relative, so that both can be moved. No such path leads from one drive to another."""
    if results.anchor.casefold() != project.anchor.casefold():
        return project.as_posix()
    shared = next(one for one in (project, *project.parents) if results.is_relative_to(one))
    steps = [".."] * len(results.relative_to(shared).parts) + [*project.relative_to(shared).parts]
    return "/".join(steps) or "."


def _gather(layout: Layout, jobs: Iterable[tuple[str, str]]) -> tuple[list[Record], list[Record]]:
    """The jobs' records, and their outputs, of which the records are some."""
    paths = [layout.record(*job) for job in jobs]
    steps = [files.read_json(path) for path in paths]
    outputs = [
        {"path": path, "sha256": sha256, "rule": step["rule"], "key": step["key"]}
        for step in steps
        for path, sha256 in step["writes"].items()
    ]
    outputs += [
        {"path": path, "sha256": sha256, "rule": "", "key": ""}
        for path, sha256 in _hashes(paths, layout).items()
    ]
    return steps, outputs


def write_manifest(layout: Layout, config: Config, asked: Mapping[str, Any]) -> None:
    steps, outputs = _gather(layout, graph.jobs(config))
    manifest = {
        "format_version": FORMAT_VERSION,
        "project": way_to_project(layout.root.resolve(), Path.cwd()),
        "basis": asked["basis"],
        "software": describe_software(),
        "renderer": ", ".join(sorted({step["renderer"] for step in steps if step["renderer"]})),
        "seed": config.seed,
        "config_files": [describe_input(name, Path(name)) for name in asked["config_files"]],
        "config_overrides": asked["overrides"],
        "config": config.model_dump(mode="json"),
        "inputs": distinct_inputs(steps),
        "outputs": outputs,
        "steps": steps,
    }
    files.write_json(layout.manifest, manifest)
    for key in config.stocks:
        layout.record(graph.WHOLE_STOCK, key).unlink(missing_ok=True)


def enter_evaluations(layout: Layout, config: Config, jobs: Iterable[tuple[str, str]]) -> None:
    """Put these jobs in place of the manifest's evaluations, and leave the rest as it is."""
    manifest, (steps, outputs) = files.read_json(layout.manifest), _gather(layout, jobs)
    old = [step for step in manifest["steps"] if step["rule"] in rules_of("evaluation")]
    gone = {Layout(Path()).record(step["rule"], step["key"]).as_posix() for step in old}
    gone |= {name for step in old for name in step["writes"]}
    if steps != old:
        manifest["steps"] = [step for step in manifest["steps"] if step not in old] + steps
        manifest["outputs"] = [e for e in manifest["outputs"] if e["path"] not in gone] + outputs
        manifest["config"]["evaluation"] = config.evaluation.model_dump(mode="json")
        files.write_json(layout.manifest, manifest)


def read_manifest(folder: Path) -> Record:
    path = Layout(folder).manifest
    try:
        manifest = files.read_json(path)
        version = manifest["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade lbar to read it.")
        Manifest.model_validate(manifest)
    except OSError:
        raise InputError(
            f"{path} is missing. Give a results folder that `lbar run` has finished."
        ) from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        where = error.errors()[0]["loc"] if isinstance(error, ValidationError) else ()
        at = f", at {'.'.join(map(str, where))}" if where else ""
        raise InputError(f"{path} is damaged{at}. Delete it and run again.") from None
    return dict(manifest)


def flatten(content: Any, prefix: str = "") -> dict[str, Any]:
    """Nested settings as dotted keys. A list of plain values stays whole."""
    is_nested_list = isinstance(content, list) and any(isinstance(item, dict) for item in content)
    if not (isinstance(content, dict) and content) and not is_nested_list:
        return {prefix: content}
    items = content.items() if isinstance(content, dict) else enumerate(content, 1)
    return {
        k: v for key, item in items for k, v in flatten(item, f"{prefix}.{key}".lstrip(".")).items()
    }
