"""What the manifest and the reports say about inputs and settings."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.audit.keying import own_key
from lbar.audit.manifest import Record, describe_input, distinct_inputs, flatten
from lbar.config.project import Config
from lbar.core import files
from lbar.core.wording import NOT_FOR_SHARING, join_words
from lbar.ingest.sources import load_sources, locate
from lbar.report.markdown import Markup
from lbar.results import Layout

_ABOUT = {"url", "originator", "period", "access", "source", "simulated"}
_NAMED_PACKAGES = ("numpy", "scipy", "pandas", "numba", "snakemake")


def describe_files(config: Config, key: str, **about: Any) -> list[Record]:
    """A source's files, with their hashes."""
    found = locate(config.sources[key], config.mirror)
    entries = [describe_input(name, path, source_key=key, **about) for name, path in found.items()]
    if config.confidentiality.withholds:
        secret = own_key()
        for entry in entries:
            # A file's size would count its withheld rows.
            entry.update(sha256=secret.hide(entry["sha256"]), keyed_by=secret.name, bytes=None)
    return entries


def describe_sources(config: Config, stock: str, *, has_withheld_years: bool) -> list[Record]:
    """A stock's files, with where they came from and whether they may be shared."""
    found, of_lengths = [], {use.source for use in config.stocks[stock].sources}
    for key, dataset in load_sources(config, config.sources_of(stock)).items():
        reasons = {
            "its access is restricted": config.sources[key].access != "public",
            "it has columns that identify people or vessels": dataset.has_identifying_columns,
            "it holds confidential years": has_withheld_years and key in of_lengths,
        }
        because = next((reason for reason, applies in reasons.items() if applies), "")
        about = config.sources[key].model_dump(include=_ABOUT)
        found += describe_files(config, key, **about, withheld_because=because)
    return found


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(
            f"[{_as_text(item)}]" if isinstance(item, list) else _as_text(item) for item in value
        )
    return "on" if value == {} else value if isinstance(value, str) else json.dumps(value)


def appendix(
    config: Config,
    layout: Layout,
    jobs: Iterable[tuple[str, str]],
    settings: Mapping[str, Any],
    *,
    software: Record,
    renderer: str,
    find: Callable[[Path], Path] = Path,
) -> dict[str, Any]:
    """The provenance of a report that rests on the given jobs. `find` locates its added text."""
    inputs = distinct_inputs(files.read_json(layout.record(*job)) for job in jobs)
    inputs = [one | config.sources[one["source_key"]].model_dump(include=_ABOUT) for one in inputs]
    table = pd.DataFrame(
        inputs, columns=["name", "sha256", "originator", "period", "access", "source"]
    )
    # As code, so that a hash which starts with a digit is not laid out as a number.
    hashes = [Markup(f"`{sha256[:12]}`") for sha256 in table["sha256"]]
    # It goes in the body, since Quarto would reword a date or a name in the front matter.
    byline = join_words(config.authors), config.affiliation, config.date
    return {
        "byline": " \u00b7 ".join(part for part in byline if part.strip()),
        "banner": NOT_FOR_SHARING if config.confidentiality.forbids_sharing else "",
        "software": software,
        "packages": ", ".join(f"{name} {software['packages'][name]}" for name in _NAMED_PACKAGES),
        "seed": config.seed,
        "renderer": renderer,
        "find": find,
        "is_keyed": any(one.get("keyed_by") for one in inputs),
        "inputs": table.assign(hash=pd.Series(hashes, dtype=object)),
        "settings": pd.DataFrame(
            [(key, _as_text(value)) for key, value in flatten(dict(settings)).items() if key],
            columns=["key", "value"],
        ),
    }
