"""Make a run again from its config and data as they are shipped, and compare every result.

A bundle may be a stranger's, so its files are only ever read as data. No Snakemake is started, no
pickle is loaded, nothing is downloaded, and added text meets only a Pandoc that can read nothing.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from lbar import files
from lbar.config.project import Config
from lbar.errors import lacking
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import names_of
from lbar.provenance import comparing, plan
from lbar.provenance.aggregates import Aggregates
from lbar.provenance.describing import appendix
from lbar.provenance.run import Run
from lbar.provenance.slices import slice_of
from lbar.provenance.verify import Finding
from lbar.report.loaded import Results
from lbar.report.rendering import BARE, describe_renderer, render
from lbar.results import TABLES, Layout, write_table
from lbar.results.layout import FIGURES
from lbar.results.tabulate.data import of_source
from lbar.steps import reporting, whole
from lbar.steps.assessing import warm_kernel
from lbar.steps.job import RENDERING, Job
from lbar.wording import join_words

DIFFERS, FAILED = "differs on rebuilding", "could not be rebuilt"
_TABLES, _PAGES = Layout(Path("tables")), Layout(Path("pages"))
_TABLE_FILES = {f"{name}.csv" for name in TABLES}


@dataclass
class Rebuilt:
    """The keys of what was rebuilt, by how. `names` are the files that are accounted for."""

    findings: list[Finding] = field(default_factory=list)
    from_data: list[str] = field(default_factory=list)
    from_aggregates: list[str] = field(default_factory=list)
    reports: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)

    def compare(self, name: str, difference: Callable[[], str]) -> None:
        try:
            found = difference()
        except Exception as error:
            if lacking(error):
                raise
            found = "it is missing" if isinstance(error, FileNotFoundError) else "it is unreadable"
        self.names.append(name)
        self.findings += [Finding(DIFFERS, name, found)] if found else []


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


def _tables(run: Run, config: Config, keys: list[str]) -> Rebuilt:
    """`keys` are stocks that share no complex with any other."""
    found, names = Rebuilt(), dict.fromkeys(n for key in keys for n in config.sources_of(key))
    sources = {name: one for name in names if (one := _read(run, config, name))}
    given = {
        key: Aggregates(Layout(run.results).stock(key), config.stocks[key])
        for key in keys
        if not all(use.source in sources for use in config.stocks[key].sources)
    }
    means = {
        k: given[k].means() if k in given else whole.means_of(k, config, sources) for k in keys
    }
    refitted = {key: one.settings for key, one in given.items()}
    config = config.model_copy(update={"stocks": config.stocks | refitted})
    stocks, complexes = whole.assess_from(means, config, sources)
    for key, diagnosis in stocks.items():
        diagnosis = given[key].with_given_notes(diagnosis) if key in given else diagnosis
        for name, table in whole.tables_of_stock(diagnosis, config).items():
            write_table(_TABLES.stock(key) / f"{name}.csv", table)
        outside = config.stocks[key].outside
        skipped = "outside" if outside and outside.source not in sources else ""
        _compare_tables(run, _TABLES.stock(key), given.get(key), skipped, found)
        found.unchecked += [f"{key}: its comparison with an outside assessment"] if skipped else []
        if key not in given:
            found.from_data.append(key)
        elif given[key].gives_status(Results(_TABLES.stock(key))):
            found.from_aggregates.append(key)
        else:
            found.unchecked.append(f"{key}: its status, which is from a model that needs raw rows")
        if key in given and given[key].left_out:
            found.unchecked.append(
                f"{key}: models.{', models.'.join(given[key].left_out)}, which needs raw rows"
            )
    for key, status in complexes.items():
        for name, table in whole.tables_of_complex(status, config).items():
            write_table(_TABLES.complex(key) / f"{name}.csv", table)
        _compare_tables(run, _TABLES.complex(key), None, "", found)
        is_whole = not {*config.complexes[key].stocks} & {*given}
        (found.from_data if is_whole else found.from_aggregates).append(key)
    found.names += [f"sources/{name}/detected.csv" for name in names]
    for name, source in sources.items():
        of_source(name, source).write(_TABLES.tables("ingest_source", name))
        _compare_tables(run, _TABLES.tables("ingest_source", name), None, "", found)
    return found


def _page(run: Run, config: Config, job: tuple[str, str]) -> Rebuilt:
    """A report is made from the stored tables, so that its every word must come out the same."""
    found, (rule, key) = Rebuilt(), job
    step = next(step for step in run.manifest["steps"] if (step["rule"], step["key"]) == job)
    settings = slice_of(config, rule, key)
    if rule == "reproduce_papers":
        settings["published_values"] = str(run.find(config.published_values or ""))
    params = {"settings": settings, "mirror": None, "results": _PAGES.root.as_posix()}
    own = Job(rule, key, params, [], [])
    about = partial(appendix, own.config, _PAGES, software=step["software"], find=run.require)
    folder = getattr(reporting, rule)(own, partial(about, renderer=step["renderer"]))
    place = run.results / folder.relative_to(_PAGES.root)
    written = [
        path for path in folder.rglob("*") if path.is_file() and path.name not in _TABLE_FILES
    ]
    written += [_PAGES.summary, _PAGES.workbook] if rule == "compare_stocks" else []
    for path in written:
        name = path.relative_to(_PAGES.root).as_posix()
        found.compare(name, partial(comparing.of_files, run.results / name, path))
    title = key or {"compare_stocks": "index"}.get(rule, "reproduction")
    stored = {kind: Layout(run.results).report(title, kind) for kind in plan.formats(config)}
    if found.findings:
        found.names += [f"reports/{path.name}" for path in stored.values()]
        return found
    # They have passed, and with the same pictures the same renderer gives the same bytes.
    for path in (folder / FIGURES).iterdir():
        shutil.copyfile(place / FIGURES / path.name, path)
    has_text = plan.text_of(config, rule, key)
    is_exact = step["renderer"] == describe_renderer("pandoc") and not has_text
    twins = (
        {kind: folder / f"twin.{kind}" for kind in stored}
        if is_exact
        else {BARE: folder / "twin.html"}
    )
    list(render(folder, twins, "pandoc", config.render_seconds))
    for kind, path in stored.items():
        name = f"reports/{path.name}"
        if is_exact:
            found.compare(name, partial(comparing.of_files, path, twins[kind]))
        elif kind == "pdf":
            found.names.append(name)
            found.unchecked.append(f"{name}, as it has added text or another renderer")
        else:
            found.compare(name, partial(comparing.of_words, path, twins[BARE]))
            found.compare(name, partial(comparing.of_pictures, path, folder / FIGURES))
    found.reports.append(title)
    return found


def _attempt(task: tuple[str, Callable[[], Rebuilt]]) -> Rebuilt:
    try:
        return task[1]()
    except Exception as error:
        # Tables that are forged, or of another release, can fail a stage in any way.
        if lacking(error):
            raise
        return Rebuilt([Finding(FAILED, task[0], f"{type(error).__name__}: {error}"[:300])])


def _groups(config: Config) -> Iterator[list[str]]:
    groups = [{key} for key in config.stocks]
    for members in ({*group.stocks} for group in config.complexes.values()):
        joined = set().union(*(group for group in groups if group & members))
        groups = [joined, *(group for group in groups if not group & members)]
    return ([key for key in config.stocks if key in group] for group in groups)


def _copy_tables(run: Run, names: Iterable[str], config: Config) -> None:
    for name in names:
        if (run.results / name).is_file():
            (_PAGES.root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(run.results / name, _PAGES.root / name)
    for step in run.manifest["steps"]:
        if (job := (step["rule"], step["key"])) in plan.jobs(config):
            files.write_json(_PAGES.record(*job), step)


def rebuild(run: Run, config: Config, cores: int | None) -> Rebuilt:
    """Reports are made again only if the tables behind them have passed."""
    run, whole_run = replace(run, results=run.results.absolute()), Rebuilt()
    jobs = [job for job in plan.jobs(config) if job[0] in RENDERING]
    cores = min(cores or os.cpu_count() or 1, len(config.stocks), 61)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(stack.enter_context(files.scratch_folder())))
        warm_kernel()
        context = multiprocessing.get_context("spawn")
        pool = stack.enter_context(ProcessPoolExecutor(cores, context)) if cores > 1 else None

        def do(tasks: Iterable[tuple[str, Callable[[], Rebuilt]]]) -> None:
            for found in (pool.map if pool else map)(_attempt, tasks):
                for name, values in vars(found).items():
                    getattr(whole_run, name).extend(values)

        do((join_words(keys), partial(_tables, run, config, keys)) for keys in _groups(config))
        if whole_run.findings:
            whole_run.unchecked.append("the reports and figures, since their tables differ")
            return whole_run
        _copy_tables(run, whole_run.names, config)
        do((" ".join(job).strip(), partial(_page, run, config, job)) for job in jobs)
    if not whole_run.findings:
        made = {
            *whole_run.names,
            *(Layout(Path()).record(*job).as_posix() for job in plan.jobs(config)),
        }
        whole_run.findings += [
            Finding(DIFFERS, entry["path"], "the config makes no such file")
            for entry in run.manifest["outputs"]
            if entry["path"] not in made
        ]
    return whole_run
