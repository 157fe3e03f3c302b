"""An evaluation is in the manifest while it stands. One that does not is marked, or taken away.

A run never makes one again, since that can take hours.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.advice import Evaluation
from lbar.config.project import Config
from lbar.provenance import plan
from lbar.provenance.currency import Currency, read_record
from lbar.results import Layout

SET_ASIDE = files.WORK_FOLDER / "outdated"
_STALE = """\
This evaluation is STALE. The config, the data or lbar has changed since it was made, and it is no
part of the results around it. Run `lbar evaluate`, or delete this folder.
"""


def as_evaluated(config: Config, overrides: Mapping[str, Any]) -> Config:
    """The config with the changes that an evaluation's command line made."""
    evaluation = Evaluation.model_validate(config.evaluation.model_dump() | {**overrides})
    return config.model_copy(update={"evaluation": evaluation})


def jobs_of(config: Config, stock: str) -> list[tuple[str, str]]:
    batches = plan.evaluation_batches(config, stock)
    return [*(("evaluate_batch", name) for name in batches), ("report_evaluation", stock)]


def folders(layout: Layout) -> list[Path]:
    """One for each stock that was ever evaluated here."""
    return [path.parent for path in sorted(layout.evaluation("").glob("*/report.qmd"))]


def _currency(config: Config, overrides: Mapping[str, Any]) -> Currency:
    return Currency(as_evaluated(config, overrides), (), {"evaluation": overrides})


def standing(config: Config) -> list[tuple[str, str]]:
    """The jobs of the evaluations that are whole, and are what this config would make."""
    layout, found = Layout(Path(config.results)), []
    for stock in (one.name for one in folders(layout) if one.name in config.stocks):
        record = read_record(layout.record("report_evaluation", stock))
        currency = _currency(config, record.get("overrides", {}))
        jobs = jobs_of(currency.config, stock)
        if all(currency.is_current(*job) for job in jobs) and all(
            (layout.root / name).is_file()
            for job in jobs
            for name in currency.record(*job)["writes"]
        ):
            found += jobs
    return found


def mark(config: Config, jobs: list[tuple[str, str]]) -> list[Path]:
    """`jobs` are those that stand. Returns the folders that are now marked as stale."""
    layout, stale = Layout(Path(config.results)), []
    for folder in folders(layout):
        if ("report_evaluation", folder.name) in jobs:
            Layout(folder).stale.unlink(missing_ok=True)
        else:
            files.write_text(Layout(folder).stale, _STALE)
            stale.append(folder)
    return stale


def _outdated_batches(config: Config, layout: Layout) -> Iterator[Path]:
    """Each is judged by its own settings, so that an interrupted evaluation still resumes."""
    for path in sorted(layout.evaluation_batch("").parent.glob("*.csv")):
        job = "evaluate_batch", path.stem
        own = read_record(layout.record(*job)).get("settings", {}).get("evaluation")
        is_known = own and path.stem.partition(".")[0] in config.stocks
        if not (is_known and _currency(config, own).is_current(*job)):
            yield from (path, layout.record(*job))


def set_aside(config: Config) -> bool:
    """Move what is stale out of the results, as it may rest on years now withheld."""
    layout = Layout(Path(config.results))
    paths = [*_outdated_batches(config, layout)]
    for folder in mark(config, standing(config)):
        paths += [folder, layout.record("report_evaluation", folder.name)]
    for path in (path for path in paths if path.exists()):
        with files.atomic(SET_ASIDE / path.relative_to(layout.root)) as place:
            shutil.move(path, place)
    return bool(paths)
