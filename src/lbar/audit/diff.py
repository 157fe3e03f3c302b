"""Say what changed between two runs, and what that did to each stock's status."""

import csv
import json
from collections.abc import Iterator

from lbar.audit.manifest import Record, flatten
from lbar.audit.slices import slice_of
from lbar.audit.stored_run import StoredRun
from lbar.core.wording import join_words
from lbar.errors import InputError
from lbar.results import graph

# The columns of summary.csv that are compared, with their names in the output.
_QUANTITIES = {
    "z": "Z",
    "m": "M",
    "f30": "F30%",
    "f_over_f30": "F/F30%",
    "p_overfishing": "P(overfishing)",
}


def _value_changes(before: Record, after: Record) -> Iterator[str]:
    """Yield a line such as "seed: 1 -> 2" for each nested value that differs."""
    before, after = flatten(before), flatten(after)
    for key in before | after:
        if before.get(key) != after.get(key):
            old, new = (json.dumps(side.get(key), ensure_ascii=False) for side in (before, after))
            yield f"{key}: {old} -> {new}"


def _data_changes(*runs: StoredRun) -> Iterator[str]:
    before, after = ({entry["name"]: entry for entry in run.manifest["inputs"]} for run in runs)
    for name in before | after:
        old, new = before.get(name), after.get(name)
        if not (old and new):
            yield f"{name}: {'added' if new else 'removed'}"
        elif old.get("keyed_by") != new.get("keyed_by"):
            yield f"{name}: cannot be compared, as its two hashes are not keyed alike"
        elif old["sha256"] != new["sha256"]:
            has_sizes = old["bytes"] and new["bytes"]
            sizes = f" ({old['bytes']:,} -> {new['bytes']:,} bytes)" if has_sizes else ""
            yield f"{name}: changed{sizes}"


def _settings_changes(*runs: StoredRun) -> Iterator[str]:
    before, after = (
        run.config.model_dump(mode="json", exclude={"results", "mirror"}) for run in runs
    )
    for group in ("sources", "stocks", "complexes"):
        for key in sorted(before[group].keys() ^ after[group].keys()):
            is_added = key in after[group]
            yield f"{group}.{key}: {'added' if is_added else 'removed'}"
            del (after if is_added else before)[group][key]
    yield from _value_changes(before, after)


def _causes_of_status(run: StoredRun, stock: str) -> Record:
    """Return the data hashes, settings and software that determine a stock's status.

    If the stock may take its status from a complex, the complex's data and settings are included.
    """
    config, steps = run.config, run.steps_of("summarise_stock")
    complex_slices = [
        slice_of(config, "assess_complex", key) for key in graph.its_complex(config, stock)
    ]
    return {
        "data": {
            entry["sha256"] for key in config.fitted_with(stock) for entry in steps[key]["inputs"]
        },
        "settings": [slice_of(config, "summarise_stock", stock), *complex_slices],
        "software": [steps[stock]["software"][key] for key in ("code_sha256", "packages")],
    }


def _read_summary(run: StoredRun) -> dict[str, Record]:
    """Return each stock's "status", its model and numbers as text ("shown"), and its "causes"."""
    path, summary = run.layout.summary, {}
    if not path.is_file():
        raise InputError(f"{path} is missing. Run `lbar run` again.")
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            for row in csv.DictReader(stream, restval=""):
                shown = {"model": row["label"] or "none"}
                for column, name in _QUANTITIES.items():
                    shown[name] = f"{float(row[column]):.3f}" if row[column] else "none"
                causes = _causes_of_status(run, row["stock"])
                summary[row["stock"]] = {"status": row["status"], "shown": shown, "causes": causes}
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path} is damaged, or is not of the run in its manifest. `lbar verify` says which."
        ) from None
    return summary


def _status_change(old: Record, new: Record, *, is_keyed_alike: bool) -> str:
    """Describe how one stock's result changed, and whether data, settings or software differ.

    `is_keyed_alike` says whether both runs hashed their data with the same secret key, or with
    none.
    """
    verdict = f"still {new['status']}"
    if old["status"] != new["status"]:
        verdict = f"STATUS CHANGED, {old['status']} -> {new['status']}"
    moves = [
        f"{name} {value} -> {new['shown'][name]}"
        for name, value in old["shown"].items()
        if value != new["shown"][name]
    ]
    causes = join_words(
        cause for cause in old["causes"] if old["causes"][cause] != new["causes"][cause]
    )
    if not is_keyed_alike:
        # Hashes under different keys differ even where the data are the same.
        causes = causes.replace("data", "data or key")
    because = f" [different {causes}]" if causes else ""
    return f"{verdict}; {'; '.join(moves) or 'same numbers'}{because}"


def _status_changes(*runs: StoredRun) -> Iterator[str]:
    before, after = map(_read_summary, runs)
    keys_before, keys_after = ({entry.get("keyed_by") for entry in run.inputs} for run in runs)
    for stock, latest in (before | after).items():
        if stock in before and stock in after:
            change = _status_change(before[stock], latest, is_keyed_alike=keys_before == keys_after)
        else:
            change = f"{'added' if stock in after else 'removed'} ({latest['status']})"
        yield f"{stock}: {change}"


def describe_differences(*runs: StoredRun) -> str:
    """Return the changes from the first run to the second, as text in four sections."""
    software = (run.software | {"renderer": run.manifest["renderer"]} for run in runs)
    sections = {
        "Data": _data_changes(*runs),
        "Settings": _settings_changes(*runs),
        "Software": _value_changes(*software),
        "Status": _status_changes(*runs),
    }
    return "\n".join(
        f"{title}\n  " + ("\n  ".join(lines) or "no change") for title, lines in sections.items()
    )
