"""Make reports again from the stored tables, so that their every word must come out the same."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from lbar import files
from lbar.config.project import Config
from lbar.provenance import comparing, plan
from lbar.provenance.active_parts import of_active_parts
from lbar.provenance.describing import appendix
from lbar.provenance.run import Run
from lbar.provenance.slices import slice_of
from lbar.report.rendering import BARE, describe_renderer, render
from lbar.results import TABLES, Layout
from lbar.results.layout import FIGURES
from lbar.steps import reporting, simulating
from lbar.steps.job import Job
from lbar.steps.rebuilding.account import Rebuilt

_PAGES = Layout(Path("pages"))
_TABLE_FILES = {f"{name}.csv" for name in TABLES}


def copy_tables(run: Run, names: Iterable[str], config: Config) -> None:
    for name in names:
        if (run.results / name).is_file():
            (_PAGES.root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(run.results / name, _PAGES.root / name)
    for step in run.manifest["steps"]:
        if (job := (step["rule"], step["key"])) in plan.jobs(config):
            files.write_json(_PAGES.record(*job), step)


def _compare_rendered(
    run: Run,
    folder: Path,
    stored: dict[str, Path],
    seconds: float,
    found: Rebuilt,
    *,
    is_exact: bool,
) -> None:
    kinds = {kind: kind for kind in stored} if is_exact else {BARE: "html"}
    twins = {kind: folder / f"twin.{suffix}" for kind, suffix in kinds.items()}
    list(render(folder, twins, "pandoc", seconds))
    for kind, path in stored.items():
        name = path.relative_to(run.results).as_posix()
        if is_exact:
            found.compare(name, partial(comparing.of_files, path, twins[kind]))
        elif kind != "pdf":
            found.compare(name, partial(comparing.of_words, path, twins[BARE]))
            found.compare(name, partial(comparing.of_pictures, path, folder / FIGURES))
            if kind == "html":
                found.compare(name, partial(of_active_parts, path, twins[BARE]))


def rebuild_page(run: Run, config: Config, job: tuple[str, str]) -> Rebuilt:
    found, (rule, key) = Rebuilt(), job
    step = next(step for step in run.manifest["steps"] if (step["rule"], step["key"]) == job)
    settings = slice_of(config, rule, key)
    if rule == "reproduce_papers":
        settings["published_values"] = str(run.find(config.published_values or ""))
    params = {"settings": settings, "mirror": None, "results": _PAGES.root.as_posix()}
    is_loop = rule == "report_evaluation"
    batches = map(_PAGES.evaluation_batch, plan.evaluation_batches(config, key) * is_loop)
    own = Job(rule, key, params, [*batches], [])
    about = partial(appendix, own.config, _PAGES, software=step["software"], find=run.require)
    write = getattr(simulating if is_loop else reporting, rule)
    folder = write(own, partial(about, renderer=step["renderer"]))
    place = run.results / folder.relative_to(_PAGES.root)
    written = [
        path
        for path in folder.rglob("*")
        if path.is_file() and (is_loop or path.name not in _TABLE_FILES)
    ]
    written += [_PAGES.summary, _PAGES.workbook] if rule == "compare_stocks" else []
    for path in written:
        name = path.relative_to(_PAGES.root).as_posix()
        found.compare(name, partial(comparing.of_files, run.results / name, path))
    title = key or {"compare_stocks": "index"}.get(rule, "reproduction")
    stored = {kind: Layout(run.results).report(title, kind) for kind in plan.formats(config)}
    if is_loop:
        title, stored = f"{key} (evaluation)", {kind: place / f"report.{kind}" for kind in stored}
        found.unchecked.append(
            f"the replicates of the evaluation of {key}, from which it was scored again"
        )
    found.names += [path.relative_to(run.results).as_posix() for path in stored.values()]
    if found.findings:
        return found
    # They have passed, and with the same pictures the same renderer gives the same bytes.
    for path in (folder / FIGURES).iterdir():
        shutil.copyfile(place / FIGURES / path.name, path)
    # Added text could make a full render read any file or URL.
    is_exact = step["renderer"] == describe_renderer("pandoc") and not plan.text_of(config, *job)
    _compare_rendered(run, folder, stored, config.render_seconds, found, is_exact=is_exact)
    if not is_exact:
        found.unchecked.append(
            f"{'the PDF, and ' * ('pdf' in stored)}the styles, contents list and formulas"
            f" of the report {title}, which has added text or another renderer"
        )
    found.reports.append(title)
    return found
