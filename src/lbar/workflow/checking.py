"""Check a config and all its data before anything is fitted or overwritten.

A run hands these checks to its workers, so the slow imports are inside the functions.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lbar import resources
from lbar.config.project import Config
from lbar.core import files
from lbar.core.messages import as_message
from lbar.errors import InputError, Problems
from lbar.report.own_text import check_text
from lbar.report.rendering import try_renderer
from lbar.results import Layout, graph
from lbar.results.folder import ResultsFolder

if TYPE_CHECKING:
    from lbar.ingest.dataset import Dataset

Load = Callable[[str], "Dataset"]
# The built-in `map`, or that of a pool of workers.
Map = Callable[..., Iterable[Any]]


class _CheckResult(NamedTuple):
    """What one check found.

    `remarks` are lines for the user that do not stop a run. `value` is what later checks need. It
    is None if the check failed, or if a stock's mean lengths cannot be fitted.
    """

    problems: Iterable[str] = ()
    remarks: Iterable[str] = ()
    value: Any = None


def all_analysts_files(config: Config) -> list[Path]:
    return [Path(name) for job in graph.jobs(config) for name in graph.analysts_files(config, *job)]


def check_results_folder(config: Config) -> None:
    """Raise InputError if the results folder could not be written without risk to other files."""
    results = Path(config.results).resolve()
    if (
        any(path.is_file() for path in (results, *results.parents))
        or Path.cwd().is_relative_to(results)
        or any(path.resolve().is_relative_to(results) for path in all_analysts_files(config))
    ):
        raise InputError(
            f"results: {config.results!r} must be a folder of its own, with no input inside it."
        )
    ResultsFolder(Layout(config.results)).require_unused_or_lbars()


def _check_files(config: Config) -> _CheckResult:
    """Check what the reports need: added text, the renderer, published values and the folder."""
    from lbar.ingest.containers.opening import require_file
    from lbar.report.reproduction import read_published

    problems = Problems()
    pages = [
        (config.text, "comparison.qmd"),
        *((stock.text, "stock.qmd") for stock in config.stocks.values()),
        *((group.text, "complex.qmd") for group in config.complexes.values()),
    ]
    for names, template in dict.fromkeys((tuple(text.values()), page) for text, page in pages):
        missing = Problems()
        for name in graph.with_pictures(names):
            with missing.gather(name):
                require_file(Path(name))
        with problems.gather():
            missing.raise_any()
            check_text([*map(Path, names)], template)
    with problems.gather():
        try_renderer(config.renderer, config.render_seconds)
    if config.published_values:
        with problems.gather(config.published_values):
            read_published(config)
    with problems.gather():
        check_results_folder(config)
    return _CheckResult(problems.messages)


def _load_cached(config: Config, name: str) -> Dataset:
    from lbar.ingest.sources import load_sources

    return load_sources(config, [name])[name]


def _check_source(name: str, load: Load) -> _CheckResult:
    detected = "; ".join(f"{key} {value}" for _, key, value in load(name).detected)
    return _CheckResult(remarks=[detected], value=True)


def _check_stock(config: Config, key: str, load: Load, *, is_strict: bool) -> _CheckResult:
    from lbar.stages.check_stock import check_stock

    sources = {name: load(name) for name in config.sources_of(key)}
    stock, warnings = check_stock(key, config, sources, is_strict=is_strict)
    return _CheckResult(remarks=warnings, value=stock)


def _check_complex(config: Config, key: str, stocks: list[Any]) -> _CheckResult:
    from lbar.models.estimators import check_search

    group = config.complexes[key]
    return _CheckResult(remarks=check_search(stocks, group.change_points, group.search)[:1])


def _attempt(check: Callable[[], _CheckResult]) -> _CheckResult:
    """Run a check, and return the problems of any InputError instead of raising it."""
    try:
        return check()
    except InputError as error:
        return _CheckResult(error.problems)


def check_project(
    config: Config,
    problems: Problems,
    *,
    only: Collection[str] | None = None,
    map_checks: Map = map,
    load: Load | None = None,
) -> list[str]:
    """Add every problem to `problems`, and return lines on what was detected and any warnings.

    Sources are checked first, then the stocks whose sources passed, then the complexes whose stocks
    passed.

    - `only` limits the checks to these stocks and their sources. Lengths that seem to be in another
      unit than Linf are then a warning and not a problem, so that other stocks can run.
    - `map_checks` is `map`, or a worker pool's equivalent.
    - `load` reads a source by name, in place of the cached reader. If it is given, the renderer,
      the reports' files and the results folder are not checked.
    """
    lines: list[str] = []

    def run_checks(section: str, checks: dict[str, Callable[[], _CheckResult]]) -> dict[str, Any]:
        """Return the value of each check that passed."""
        passed = {}
        for key, result in zip(checks, map_checks(_attempt, checks.values()), strict=True):
            for problem in result.problems:
                problems.add(as_message(problem).after(f"{section}.{key}: ") if key else problem)
            lines.extend(f"{key}: {remark}" for remark in result.remarks)
            if result.value:
                passed[key] = result.value
        return passed

    if not config.stocks and not problems.messages:
        problems.add(
            "The config has no stocks. Add one under `stocks:`; `lbar inspect FILE` drafts it."
        )
    keys = [key for key in config.stocks if only is None or key in only]
    used = graph.sources_used(config, keys)
    # The reports' files are checked along with the sources, under the key "".
    checks: dict[str, Any] = {} if load else {"": partial(_check_files, config)}
    load = load or partial(_load_cached, config)
    for name in config.sources:
        if only is None or name in used:
            checks[name] = partial(_check_source, name, load)
    sources = run_checks("sources", checks)
    checks = {
        key: partial(_check_stock, config, key, load, is_strict=only is None)
        for key in keys
        if {*config.sources_of(key)} <= {*sources}
    }
    stocks = run_checks("stocks", checks)
    checks = {
        key: partial(_check_complex, config, key, [stocks[name] for name in group.stocks])
        for key, group in config.complexes.items()
        if {*group.stocks} <= {*stocks}
    }
    run_checks("complexes", checks)
    return lines


def _screen_source(config: Config, name: str, answer_file: Path) -> None:
    """Write to `answer_file` whether a source names vessels or dealers, as JSON true or false.

    Nothing is written if the source cannot be read.
    """
    from lbar.ingest.identities import are_named_in

    with contextlib.suppress(InputError):
        files.write_json(answer_file, are_named_in(_load_cached(config, name)))


def _answer_file(config: Config, name: str) -> Path:
    """Return the cache file for `_screen_source`, named by a hash of the source and the code."""
    source = config.sources[name]
    hashes = [files.remembered_sha256(Path(path)) for path in source.path]
    key = files.digest([source.model_dump(mode="json"), hashes, resources.code_sha256()])
    return files.WORK_FOLDER / "confidential" / f"{key[:16]}.json"


def settle_confidentiality(config: Config, map_sources: Map = map) -> Config:
    """Return the config with `confidentiality.enabled` decided, if the analyst left it unset.

    It is turned on for each source that is not public and that names vessels or dealers. The answer
    for each source is cached in .lbar/, so that a run with nothing to do parses no data.
    """
    paths = {name: _answer_file(config, name) for name in config.sources_to_screen()}
    unanswered = {name: path for name, path in paths.items() if not path.is_file()}
    list(map_sources(partial(_screen_source, config), unanswered, unanswered.values()))
    # A source that cannot be read now may be read later in the run, so it is taken as confidential.
    return config.with_confidential_sources(
        name
        for name, path in paths.items()
        if not path.is_file() or files.read_json(path) is not False
    )
