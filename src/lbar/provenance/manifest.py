"""Each job records what it read and wrote; the manifest gathers the records.

Hashes are taken when a file is made, so a later run cannot bless a result edited by hand.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from pydantic import ValidationError

from lbar import files
from lbar.config.project import Config
from lbar.errors import InputError
from lbar.provenance import plan
from lbar.provenance.schema import Manifest
from lbar.provenance.software import describe_software
from lbar.results import Layout
from lbar.stages import rules_of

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
    steps, outputs = _gather(layout, plan.jobs(config))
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
        layout.record(plan.WHOLE_STOCK, key).unlink(missing_ok=True)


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
