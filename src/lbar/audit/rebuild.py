"""Repeat a run from its config and data files, and compare every result with the stored one.

The tables are rebuilt from the raw rows. If a stock's raw rows are withheld, its tables are rebuilt
from its aggregates: the stored mean lengths, length frequencies, catch and indices. The reports are
then made from the stored tables, not the rebuilt ones, so their words must match exactly.

A bundle (a run packed by `lbar bundle`) may come from an untrusted sender, so its files are only
read as data. No Snakemake is started, no pickle is loaded and nothing is downloaded. Markdown that
the analyst added to a report is rendered only in Pandoc's sandbox, which blocks files and URLs.
"""

import contextlib
import multiprocessing
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from lbar.audit import comparing
from lbar.audit.aggregates import Aggregates
from lbar.audit.manifest import Record
from lbar.audit.reports import ReportWriter
from lbar.audit.slices import slice_of
from lbar.audit.stored_run import StoredRun
from lbar.audit.verify import Finding
from lbar.config.project import Config
from lbar.core import files, limits
from lbar.core.wording import join_words
from lbar.errors import lacking
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import names_of
from lbar.report.loaded import Results
from lbar.report.rendering import BARE, describe_renderer, render
from lbar.results import TABLES, Layout, Tables, graph
from lbar.results.layout import FIGURES, RELATIVE
from lbar.stages.compile_kernel import compile_kernel
from lbar.stages.fit_life_history import taxon_in
from lbar.stages.running import InMemory

DIFFERS, FAILED = "differs on rebuilding", "could not be rebuilt"
# Two folders inside the scratch folder: one for the rebuilt tables, and one for the rebuilt
# reports, which starts as a copy of the stored tables.
_NEW_TABLES, _NEW_PAGES = Layout("tables"), Layout("pages")


@dataclass
class Rebuilt:
    """The outcome of a rebuild, or of one part of it.

    - `findings` has the differences and failures.
    - `from_data` and `from_aggregates` name the stocks and complexes, by what they were rebuilt
      from.
    - `reports` names the reports whose source and figures matched.
    - `unchecked` has a phrase for each thing that could not be checked.
    - `files` has the result files that this config is expected to make, whether compared or not.
    """

    findings: list[Finding] = field(default_factory=list)
    from_data: list[str] = field(default_factory=list)
    from_aggregates: list[str] = field(default_factory=list)
    reports: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def compare(self, file: Path, find_difference: Callable[..., str], *arguments: Any) -> None:
        """Add `file` to `files`, and add a finding if `find_difference(*arguments)` gives one."""
        try:
            difference = find_difference(*arguments)
        except FileNotFoundError:
            difference = "it is missing"
        except Exception as error:
            if lacking(error):
                raise
            difference = "it is unreadable"
        self.files.append(file)
        if difference:
            self.findings.append(Finding(DIFFERS, file.as_posix(), difference))


def independent_groups(config: Config) -> Iterator[list[str]]:
    """Yield the stocks in groups that can be rebuilt separately, keeping each complex together."""
    groups = [{key} for key in config.stocks]
    for members in ({*group.stocks} for group in config.complexes.values()):
        joined = set().union(*(group for group in groups if group & members))
        groups = [joined, *(group for group in groups if not group & members)]
    return ([key for key in config.stocks if key in group] for group in groups)


def _shipped_sources(run: StoredRun, config: Config, names: list[str]) -> dict[str, Dataset]:
    """Read those of the sources whose files are all there."""
    sources = {}
    for name in names:
        source = config.sources[name]
        paths: Any = {file: run.find(file, source.sha256) for file in names_of(source)}
        if all(paths.values()):
            sources[name] = read_source(paths, source, config.where_columns(name))
    return sources


def _table_difference(run: StoredRun, file: Path, aggregates: Aggregates | None) -> str:
    """Compare a stored table with the rebuilt one. With `aggregates`, compare only what can be."""
    stored, rebuilt = (Results(root / file.parent) for root in (run.results, _NEW_TABLES.root))
    if not aggregates:
        return comparing.table_difference(stored(file.stem), rebuilt(file.stem))
    pair = aggregates.comparable(file.stem, rebuilt)
    return comparing.table_difference(*pair) if pair else ""


def _supply_what_is_not_shipped(
    run: StoredRun, stages: InMemory, key: str, aggregates: Aggregates | None
) -> Iterator[str]:
    """Put values from a stock's stored tables into `stages`, in place of unavailable data.

    Those data are withheld raw rows, or the FishLife database. Yield a phrase for each thing that
    therefore goes unchecked. As this is a generator, `stages` changes only when it is iterated.
    """
    fishlife = Results(run.layout.stock(key))("fishlife")
    if aggregates:
        values = aggregates.values()
        for rule in ("select_lc", "fit_life_history", "compute_mean_lengths"):
            stages.results[rule, key] = Tables(rule), values
        if left_out := ", models.".join(aggregates.left_out):
            yield f"{key}: models.{left_out}, which needs raw rows"
    elif stages.config.stocks[key].scientific_name and len(fishlife):
        stages.run("fit_life_history", key, stored_taxon=taxon_in(fishlife))
        yield f"{key}: FishLife's own prediction, which is in fishlife.csv"


def rebuild_tables(run: StoredRun, config: Config, keys: list[str]) -> Rebuilt:
    """Rebuild and compare the tables of these stocks, with their complexes and sources."""
    rebuilt = Rebuilt()
    source_names = graph.sources_used(config, keys)
    sources = _shipped_sources(run, config, source_names)
    aggregates = {
        key: Aggregates(run.layout.stock(key), config.stocks[key])
        for key in keys
        if not {*graph.its_sources(config, key)} <= {*sources}
    }
    refitted = {key: stock.settings for key, stock in aggregates.items()}
    stages = InMemory(config.model_copy(update={"stocks": config.stocks | refitted}), sources)

    def rebuild_job_tables(scope: str, key: str, unchecked: tuple[str, ...] = ()) -> None:
        # A source may have the same name as a stock.
        of_stock = aggregates.get(key) if scope == "stock" else None
        rules = [rule for rule in graph.rules_of(scope) if rule in graph.TABLES_OF]
        for rule in rules:
            stages.run(rule, key)[0].write(_NEW_TABLES.folder_of(rule, key))
            for file in RELATIVE.tables(rule, key):
                if file.stem in unchecked:
                    rebuilt.files.append(file)
                else:
                    rebuilt.compare(file, _table_difference, run, file, of_stock)

    def record_origin(key: str, stocks: list[str]) -> None:
        is_from_data = not aggregates.keys() & stocks
        (rebuilt.from_data if is_from_data else rebuilt.from_aggregates).append(key)

    for key in keys:
        rebuilt.unchecked += _supply_what_is_not_shipped(run, stages, key, aggregates.get(key))
    for key in keys:
        _, diagnosis = stages.run("diagnose", key)
        if key in aggregates and "notes" in diagnosis:
            diagnosis["notes"] = aggregates[key].with_stored_notes(diagnosis["notes"])
        if {*graph.its_outside_source(config, key)} <= {*sources}:
            rebuild_job_tables("stock", key)
        else:
            rebuild_job_tables("stock", key, unchecked=("outside", "outside_shares"))
            rebuilt.unchecked.append(f"{key}: its comparison with an outside assessment")
        record_origin(key, config.fitted_with(key))
    for key, group in config.complexes.items():
        if group.stocks[0] in keys:
            rebuild_job_tables("complex", key)
            record_origin(key, group.stocks)
    # A withheld source's table cannot be rebuilt, but must not be reported as unexpected.
    rebuilt.files += [Path(f"sources/{name}/detected.csv") for name in source_names]
    for name in sources:
        rebuild_job_tables("source", name)
    return rebuilt


def _write_page(run: StoredRun, config: Config, step: Record) -> Path:
    """Write a report's source and figures as its job did, and return their folder."""
    settings = slice_of(config, step["rule"], step["key"])
    if step["rule"] == "reproduce_papers":
        settings["published_values"] = str(run.find(config.published_values or ""))
    writer = ReportWriter(
        Config.model_validate(settings), _NEW_PAGES, step["software"], step["renderer"], run.require
    )
    return getattr(writer, step["rule"])(step["key"])


def rebuild_page(run: StoredRun, config: Config, rule: str, key: str) -> Rebuilt:
    """Make one report again from the stored tables, and compare its source and each format."""
    rebuilt = Rebuilt()
    step = run.steps_of(rule)[key]
    folder = _write_page(run, config, step)
    place = folder.relative_to(_NEW_PAGES.root)
    title = key or ("index" if rule == "compare_stocks" else "reproduction")
    html = RELATIVE.report(title)
    written = [path for path in folder.rglob("*") if path.is_file()]
    if rule == "report_evaluation":
        title, html = f"{key} (evaluation)", place / "report.html"
        rebuilt.unchecked.append(
            f"the replicates of the evaluation of {key}, from which it was scored again"
        )
    elif rule == "compare_stocks":
        written += [_NEW_PAGES.summary, _NEW_PAGES.workbook]
    else:
        # Skip the result tables in this folder, which were copied from the stored ones.
        written = [path for path in written if path.suffix != ".csv" or path.stem not in TABLES]
    for path in written:
        file = path.relative_to(_NEW_PAGES.root)
        rebuilt.compare(file, comparing.file_difference, run.results / file, path)
    reports = {kind: html.with_suffix(f".{kind}") for kind in config.every_format}
    rebuilt.files += reports.values()
    if rebuilt.findings:
        return rebuilt
    rebuilt.reports.append(title)

    # The figures matched within tolerance. Use the stored ones from here on, so that the same
    # renderer gives the same bytes. The report rendered for comparison is called the twin.
    for path in (folder / FIGURES).iterdir():
        shutil.copyfile(run.results / place / FIGURES / path.name, path)
    # Render in full only with the same Pandoc and no added text, since added text could make Pandoc
    # read any file or URL. Otherwise compare with HTML from Pandoc's sandbox.
    if step["renderer"] == describe_renderer("pandoc") and not graph.added_text(config, rule, key):
        twins = {kind: folder / f"twin.{kind}" for kind in reports}
        list(render(folder, twins, "pandoc", config.render_seconds))
        for kind, file in reports.items():
            rebuilt.compare(file, comparing.file_difference, run.results / file, twins[kind])
        return rebuilt
    twin = folder / "twin.html"
    list(render(folder, {BARE: twin}, "pandoc", config.render_seconds))
    unchecked = "the PDF, and " if reports.pop("pdf", None) else ""
    for file in reports.values():
        rebuilt.compare(file, comparing.word_difference, run.results / file, twin)
        rebuilt.compare(file, comparing.picture_difference, run.results / file, folder / FIGURES)
    rebuilt.compare(html, comparing.script_or_style_difference, run.results / html, twin)
    rebuilt.unchecked.append(
        f"{unchecked}the styles, contents list and formulas of the report {title}, which has added"
        " text or another renderer"
    )
    return rebuilt


def _attempt(subject: str, task: Callable[[], Rebuilt]) -> Rebuilt:
    """Run a task, and turn any error but a lack of disk or memory into a finding on `subject`."""
    try:
        return task()
    except Exception as error:
        # Forged tables, or those from other software, can cause any kind of exception.
        if lacking(error):
            raise
        return Rebuilt([Finding(FAILED, subject, f"{type(error).__name__}: {error}"[:300])])


def rebuild(run: StoredRun, config: Config, cores: int | None) -> Rebuilt:
    """Rebuild a whole run in a scratch folder. The reports are made only if the tables match."""
    # Make the caller's `run.results` absolute, because the working directory changes below.
    run.results = run.results.absolute()
    jobs, whole = run.jobs(config), Rebuilt()
    cores = min(cores or os.cpu_count() or 1, len(config.stocks), limits.MOST_WORKERS)
    context = multiprocessing.get_context("spawn")
    with (
        files.scratch_folder() as scratch,
        contextlib.chdir(scratch),
        ProcessPoolExecutor(cores, context) if cores > 1 else contextlib.nullcontext() as pool,
    ):
        compile_kernel()

        def run_tasks(tasks: Mapping[str, Callable[[], Rebuilt]]) -> None:
            try:
                for part in (pool.map if pool else map)(_attempt, tasks, tasks.values()):
                    for name, values in vars(part).items():
                        getattr(whole, name).extend(values)
            except BrokenProcessPool:
                # A worker that dies without raising an error has most likely run out of memory.
                raise MemoryError from None

        groups = independent_groups(config)
        run_tasks({join_words(keys): partial(rebuild_tables, run, config, keys) for keys in groups})
        if whole.findings:
            whole.unchecked.append("the reports and figures, since their tables differ")
            return whole
        for rule, key in jobs:
            whole.files.append(RELATIVE.record(rule, key))
            if rule == "evaluate_batch":
                whole.files.append(RELATIVE.evaluation_batch(key))
        for file in whole.files:
            if (run.results / file).is_file():
                (_NEW_PAGES.root / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(run.results / file, _NEW_PAGES.root / file)
        run_tasks(
            {
                f"{rule} {key}".strip(): partial(rebuild_page, run, job_config, rule, key)
                for (rule, key), job_config in jobs.items()
                if graph.RULES[rule].is_report
            }
        )
    if not whole.findings:
        unexpected = sorted(run.outputs.keys() - map(Path.as_posix, whole.files))
        whole.findings = [
            Finding(DIFFERS, name, "the config makes no such file") for name in unexpected
        ]
    return whole
