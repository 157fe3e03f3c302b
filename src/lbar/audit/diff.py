"""What changed between two runs, and what it did to each stock's status."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator, Mapping
from typing import Any

from lbar.audit.manifest import Record, flatten
from lbar.audit.slices import slice_of
from lbar.audit.stored_run import Run
from lbar.config.project import Config
from lbar.core.wording import join_words
from lbar.errors import InputError
from lbar.results import Layout
from lbar.results.graph import ASSESSMENTS

_QUANTITIES = {
    "z": "Z",
    "m": "M",
    "f30": "F30%",
    "f_over_f30": "F/F30%",
    "p_overfishing": "P(overfishing)",
}


def _changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    for key in dict.fromkeys([*before, *after]):
        if before.get(key) != after.get(key):
            a, b = (json.dumps(side.get(key), ensure_ascii=False) for side in (before, after))
            yield f"{key}: {a} -> {b}"


def _data_changes(a: Record, b: Record) -> Iterator[str]:
    before, after = ({entry["name"]: entry for entry in side["inputs"]} for side in (a, b))
    for name in dict.fromkeys([*before, *after]):
        if name not in before or name not in after:
            yield f"{name}: {'added' if name in after else 'removed'}"
        elif before[name].get("keyed_by") != after[name].get("keyed_by"):
            yield f"{name}: cannot be compared, as its two hashes are not keyed alike"
        elif before[name]["sha256"] != after[name]["sha256"]:
            sizes = before[name]["bytes"], after[name]["bytes"]
            yield f"{name}: changed" + (
                " ({:,} -> {:,} bytes)".format(*sizes) if all(sizes) else ""
            )


def _as_today(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Read back through today's schema, so that a key added since then is no difference."""
    return Config.model_validate(settings).model_dump(mode="json", exclude={"results", "mirror"})


def _settings_changes(a: Record, b: Record) -> Iterator[str]:
    before, after = _as_today(a["config"]), _as_today(b["config"])
    for group in ("sources", "stocks", "complexes"):
        for key in sorted(before[group].keys() ^ after[group].keys()):
            yield f"{group}.{key}: {'added' if key in after[group] else 'removed'}"
        both = [key for key in before[group] if key in after[group]]
        before[group], after[group] = (
            {key: side[group][key] for key in both} for side in (before, after)
        )
    yield from _changes(flatten(before), flatten(after))


def _summary(run: Run) -> dict[str, dict[str, Any]]:
    path = Layout(run.results).summary
    if not path.is_file():
        raise InputError(f"{path} is missing. Run `lbar run` again.")
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            rows = {row["stock"]: row for row in csv.DictReader(stream, restval="")}
        return {
            stock: {name: row[name] for name in ("label", "status")}
            | {name: f"{float(row[name]):.3f}" if row[name] else "none" for name in _QUANTITIES}
            | {"basis": _basis(run.manifest, stock)}
            for stock, row in rows.items()
        }
    except (ValueError, KeyError, StopIteration, csv.Error):
        raise InputError(
            f"{path} is damaged, or is not of the run in its manifest. `lbar verify` says which."
        ) from None


def _basis(manifest: Record, stock: str) -> dict[str, Any]:
    """What a stock's status rests on, with that of any complex that gives it."""
    config = Config.model_validate(manifest["config"])
    stocks, group = config.fitted_with(stock), config.complex_of(stock)
    steps = [s for s in manifest["steps"] if s["rule"] in ASSESSMENTS and s["key"] in stocks]
    own = next(step["software"] for step in steps if step["key"] == stock)
    jobs = [("assess_complex", group)] if group else []
    return {
        "data": {entry["sha256"] for step in steps for entry in step["inputs"]},
        "settings": [slice_of(config, *job) for job in (("summarise_stock", stock), *jobs)],
        "software": [own[key] for key in ("code_sha256", "packages")],
    }


def _status_changes(a: Run, b: Run) -> Iterator[str]:
    before, after = _summary(a), _summary(b)
    keys = [{entry.get("keyed_by") for entry in run.inputs} for run in (a, b)]
    is_keyed_alike = keys[0] == keys[1]
    for stock in dict.fromkeys([*before, *after]):
        if stock not in before or stock not in after:
            yield (
                f"{stock}: {'added' if stock in after else 'removed'}"
                f" ({(before | after)[stock]['status']})"
            )
            continue
        old, new = before[stock], after[stock]
        moves = (
            [f"model {old['label'] or 'none'} -> {new['label'] or 'none'}"]
            if old["label"] != new["label"]
            else []
        )
        for key, name in _QUANTITIES.items():
            x, y = old[key], new[key]
            moves += [f"{name} {x} -> {y}"] if x != y else []
        causes = [cause for cause, was in old["basis"].items() if was != new["basis"][cause]]
        causes = ["data or key" if c == "data" and not is_keyed_alike else c for c in causes]
        verdict = (
            f"still {new['status']}"
            if old["status"] == new["status"]
            else f"STATUS CHANGED, {old['status']} -> {new['status']}"
        )
        because = f" [different {join_words(causes)}]" if causes else ""
        yield f"{stock}: {'; '.join([verdict, *(moves or ['same numbers'])])}{because}"


def diff(a: Run, b: Run) -> str:
    software = (
        flatten(run.manifest["software"] | {"renderer": run.manifest["renderer"]}) for run in (a, b)
    )
    sections = {
        "Data": _data_changes(a.manifest, b.manifest),
        "Settings": _settings_changes(a.manifest, b.manifest),
        "Software": _changes(*software),
        "Status": _status_changes(a, b),
    }
    return "\n".join(
        f"{title}\n  " + "\n  ".join(list(lines) or ["no change"])
        for title, lines in sections.items()
    )
