"""Recompute a run in a scratch folder from its recorded config, and compare the numbers."""

from __future__ import annotations

import copy
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from lbar import files
from lbar.provenance.manifest import Record
from lbar.provenance.plan import ASSESSMENTS, WHOLE_STOCK
from lbar.provenance.run import Run, portable_path
from lbar.provenance.verify import Finding
from lbar.results import TABLES_OF, read_table

# Another processor rounds differently, which the optimiser can carry into the fifth digit.
RELATIVE, ABSOLUTE = 1e-3, 1e-4


def unrebuildable(manifest: Record, is_available: Callable[[Record], bool]) -> list[str]:
    """The stocks and complexes that need a file which is not to hand."""
    steps = [step for step in manifest["steps"] if step["rule"] in ASSESSMENTS]
    steps.sort(key=lambda step: step["rule"] == "fit_complex")
    missing = {step["key"] for step in steps if not all(map(is_available, step["inputs"]))}
    for key in missing & {*manifest["config"]["complexes"]}:
        stocks = manifest["config"]["stocks"]
        members = manifest["config"]["complexes"][key]["stocks"]
        missing |= {name for name in members if "complex" in stocks[name]["status"]["models"]}
    return [step["key"] for step in steps if step["key"] in missing]


def _stage(run: Run, scratch: Path, skipped: list[str]) -> Record:
    """Copy the data that are needed, and return a config that points at the copies."""
    config = copy.deepcopy(run.manifest["config"])
    steps = [
        step
        for step in run.manifest["steps"]
        if step["rule"] in ASSESSMENTS and step["key"] not in skipped
    ]
    places: dict[str, dict[str, str]] = {}
    for entry in (entry for step in steps for entry in step["inputs"]):
        place = portable_path(entry)
        places.setdefault(entry["source_key"], {})[entry["name"]] = place
        if not (scratch / place).exists():
            (scratch / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(str(run.locate(entry)), scratch / place)
    config["sources"] = {
        key: config["sources"][key] | {"path": list(paths.values()), "url": None, "sha256": None}
        for key, paths in places.items()
    }
    for group in ("stocks", "complexes"):
        config[group] = {
            key: entry | {"text": {}} for key, entry in config[group].items() if key not in skipped
        }
    return dict(config) | {
        "results": "results",
        "mirror": None,
        "text": {},
        "published_values": None,
        "renderer": "auto",
    }


def _difference(stored: pd.DataFrame, rebuilt: pd.DataFrame) -> str:
    if len(stored) != len(rebuilt):
        return f"{len(stored)} rows stored, {len(rebuilt)} rebuilt"
    for column in stored.columns.drop("file", errors="ignore"):
        if column not in rebuilt:
            return f"column {column} was not rebuilt"
        a, b = stored[column].reset_index(drop=True), rebuilt[column].reset_index(drop=True)
        x, y = pd.to_numeric(a, errors="coerce"), pd.to_numeric(b, errors="coerce")
        same = np.where(
            x.isna() & y.isna(),
            a.fillna("").astype(str) == b.fillna("").astype(str),
            np.isclose(x.astype(float), y.astype(float), RELATIVE, ABSOLUTE),
        )
        # Messages quote file names, which the scratch copy may change.
        if column != "message" and not same.all():
            row = int(same.argmin())
            return f"row {row + 2}, {column}: stored {a[row]}, rebuilt {b[row]}"
    return ""


def _compare(run: Run, rebuilt: Path, skipped: list[str]) -> Iterator[Finding]:
    for step in run.manifest["steps"]:
        if (
            step["rule"] not in {*TABLES_OF, WHOLE_STOCK} - {"ingest_source"}
            or step["key"] in skipped
        ):
            continue
        twins = {name: name for name in step["writes"]}
        if step["rule"] in ("summarise_stock", WHOLE_STOCK):
            twins["summary.csv"] = f"stocks/{step['key']}/status.csv"
        for name, twin in twins.items():
            try:
                stored = read_table(run.results / name)
                stored = stored if name == twin else stored[stored["stock"] == step["key"]]
                difference = _difference(stored, read_table(rebuilt / twin))
            except (OSError, ValueError, KeyError):
                difference = "the stored table cannot be read"
            if difference:
                yield Finding("differs on rebuilding", name, difference)


def rebuild(run: Run, build_tables: Callable[[Path, Path], int]) -> tuple[list[Finding], list[str]]:
    """The findings, and the keys not rebuilt. `build_tables` takes (folder, config)."""
    skipped = unrebuildable(
        run.manifest, lambda entry: (path := run.locate(entry)) is not None and path.is_file()
    )
    with files.scratch_folder() as scratch:
        config = _stage(run, scratch, skipped)
        if not config["stocks"]:
            return [], skipped
        files.write_json(scratch / "rebuild.json", config)
        if build_tables(scratch, scratch / "rebuild.json"):
            return [Finding("could not be rebuilt", run.results.name)], skipped
        return list(_compare(run, scratch / "results", skipped)), skipped
