"""Make a run again from its config and data as they are shipped, and compare every result.

A bundle may be a stranger's, so its files are only ever read as data. No Snakemake is started, no
pickle is loaded, nothing is downloaded, and added text meets only a Pandoc that can read nothing.

Rebuild tables from the raw rows, or else from the aggregates, in the current folder.

Make reports again from the stored tables, so that their every word must come out the same.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import partial
from pathlib import Path

from lbar.audit import comparing
from lbar.audit.aggregates import Aggregates
from lbar.audit.comparing import of_active_parts
from lbar.audit.describing import appendix
from lbar.audit.slices import slice_of
from lbar.audit.stored_run import Run
from lbar.audit.verify import DIFFERS, FAILED, Finding, Rebuilt
from lbar.config.project import Config
from lbar.core import files
from lbar.core.wording import join_words
from lbar.errors import lacking
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import names_of
from lbar.report.loaded import Results
from lbar.report.rendering import BARE, describe_renderer, render
from lbar.results import TABLES, Layout, Tables, graph
from lbar.results.graph import STAGES, TABLES_OF, rules_of
from lbar.results.layout import FIGURES
from lbar.stages.compile_kernel import warm_kernel
from lbar.stages.fit_life_history import taxon_in
from lbar.stages.running import InMemory
from lbar.workflow import reporting, simulating
from lbar.workflow.job import Job

_PAGES = Layout(Path("pages"))
_TABLE_FILES = {f"{name}.csv" for name in TABLES}


def copy_tables(run: Run, names: Iterable[str], config: Config) -> None:
    for name in names:
        if (run.results / name).is_file():
            (_PAGES.root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(run.results / name, _PAGES.root / name)
    for step in run.manifest["steps"]:
        if (job := (step["rule"], step["key"])) in graph.jobs(config):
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
    batches = map(_PAGES.evaluation_batch, graph.evaluation_batches(config, key) * is_loop)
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
    stored = {kind: Layout(run.results).report(title, kind) for kind in graph.formats(config)}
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
    is_exact = step["renderer"] == describe_renderer("pandoc") and not graph.text_of(config, *job)
    _compare_rendered(run, folder, stored, config.render_seconds, found, is_exact=is_exact)
    if not is_exact:
        found.unchecked.append(
            f"{'the PDF, and ' * ('pdf' in stored)}the styles, contents list and formulas"
            f" of the report {title}, which has added text or another renderer"
        )
    found.reports.append(title)
    return found


_TABLES = Layout(Path("tables"))


def groups_of(config: Config) -> Iterator[list[str]]:
    """The stocks, in groups that share no complex."""
    groups = [{key} for key in config.stocks]
    for members in ({*group.stocks} for group in config.complexes.values()):
        joined = set().union(*(group for group in groups if group & members))
        groups = [joined, *(group for group in groups if not group & members)]
    return ([key for key in config.stocks if key in group] for group in groups)


def _read(run: Run, config: Config, name: str) -> Dataset | None:
    source = config.sources[name]
    paths = {one: run.find(one, source.sha256) for one in names_of(source)}
    found = {one: path for one, path in paths.items() if path}
    return read_source(found, source, config.where_columns(name)) if found == paths else None


def _compare_tables(
    run: Run, folder: Path, given: Aggregates | None, skipped: str, found: Rebuilt
) -> None:
    place = folder.relative_to(_TABLES.root)
    stored, rebuilt = Results(run.results / place), Results(folder)

    def difference(name: str) -> str:
        if skipped and name.startswith(skipped):
            return ""
        pair = given.comparable(name, rebuilt) if given else [stored(name), rebuilt(name)]
        return comparing.of_tables(*pair) if pair else ""

    for path in sorted(folder.glob("[!.]*.csv")):
        found.compare((place / path.name).as_posix(), partial(difference, path.stem))


def rebuild_tables(run: Run, config: Config, keys: list[str]) -> Rebuilt:
    found, names = Rebuilt(), dict.fromkeys(n for key in keys for n in config.sources_of(key))
    sources = {name: one for name in names if (one := _read(run, config, name))}
    given = {
        key: Aggregates(Layout(run.results).stock(key), config.stocks[key])
        for key in keys
        if not all(use.source in sources for use in config.stocks[key].sources)
    }
    refitted = {key: one.settings for key, one in given.items()}
    stages = InMemory(config.model_copy(update={"stocks": config.stocks | refitted}), sources)

    def write(kind: str, key: str) -> None:
        for rule in (rule for rule in rules_of(kind) if rule in TABLES_OF):
            stages.run(rule, key)[0].write(_TABLES.tables(rule, key))

    for key, aggregates in given.items():
        values = aggregates.values()
        for rule in ("select_lc", "fit_life_history", "compute_mean_lengths"):
            stages.results[rule, key] = Tables(rule), values
    for key in (key for key in keys if config.stocks[key].scientific_name and key not in given):
        table = Results(Layout(run.results).stock(key))("fishlife")
        if len(table):
            stages.run("fit_life_history", key, stored_taxon=taxon_in(table))
            found.unchecked.append(f"{key}: FishLife's own prediction, which is in fishlife.csv")
    for key in keys:
        _, diagnosis = stages.run("diagnose", key)
        if key in given and "notes" in diagnosis:
            diagnosis["notes"] = given[key].with_given_notes(diagnosis["notes"])
        write("stock", key)
        outside = config.stocks[key].outside
        skipped = "outside" if outside and outside.source not in sources else ""
        _compare_tables(run, _TABLES.stock(key), given.get(key), skipped, found)
        found.unchecked += [f"{key}: its comparison with an outside assessment"] if skipped else []
        is_whole = not {*config.fitted_with(key)} & {*given}
        (found.from_data if is_whole else found.from_aggregates).append(key)
        if key in given and given[key].left_out:
            found.unchecked.append(
                f"{key}: models.{', models.'.join(given[key].left_out)}, which needs raw rows"
            )
    for key in (key for key, group in config.complexes.items() if group.stocks[0] in keys):
        write("complex", key)
        _compare_tables(run, _TABLES.complex(key), None, "", found)
        is_whole = not {*config.complexes[key].stocks} & {*given}
        (found.from_data if is_whole else found.from_aggregates).append(key)
    found.names += [f"sources/{name}/detected.csv" for name in names]
    for name in sources:
        write("source", name)
        _compare_tables(run, _TABLES.tables("ingest_source", name), None, "", found)
    return found


def _attempt(task: tuple[str, Callable[[], Rebuilt]]) -> Rebuilt:
    try:
        return task[1]()
    except Exception as error:
        # Tables that are forged, or of another release, can fail a stage in any way.
        if lacking(error):
            raise
        return Rebuilt([Finding(FAILED, task[0], f"{type(error).__name__}: {error}"[:300])])


def rebuild(run: Run, config: Config, cores: int | None) -> Rebuilt:
    """Reports are made again only if the tables behind them have passed."""
    run, whole_run = replace(run, results=run.results.absolute()), Rebuilt()
    configs = run.jobs(config)
    cores = min(cores or os.cpu_count() or 1, len(config.stocks), 61)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(stack.enter_context(files.scratch_folder())))
        warm_kernel()
        context = multiprocessing.get_context("spawn")
        pool = stack.enter_context(ProcessPoolExecutor(cores, context)) if cores > 1 else None

        def do(tasks: Iterable[tuple[str, Callable[[], Rebuilt]]]) -> None:
            try:
                parts = list((pool.map if pool else map)(_attempt, tasks))
            except BrokenProcessPool:
                raise MemoryError from None
            for found in parts:
                for name, values in vars(found).items():
                    getattr(whole_run, name).extend(values)

        do(
            (join_words(keys), partial(rebuild_tables, run, config, keys))
            for keys in groups_of(config)
        )
        if whole_run.findings:
            whole_run.unchecked.append("the reports and figures, since their tables differ")
            return whole_run
        batches = (key for rule, key in configs if rule == "evaluate_batch")
        whole_run.names += [Layout(Path()).evaluation_batch(key).as_posix() for key in batches]
        copy_tables(run, whole_run.names, config)
        do(
            (" ".join(job).strip(), partial(rebuild_page, run, own, job))
            for job, own in configs.items()
            if STAGES[job[0]].renders
        )
    if not whole_run.findings:
        made = {
            *whole_run.names,
            *(Layout(Path()).record(*job).as_posix() for job in configs),
        }
        whole_run.findings += [
            Finding(DIFFERS, entry["path"], "the config makes no such file")
            for entry in run.manifest["outputs"]
            if entry["path"] not in made
        ]
    return whole_run
