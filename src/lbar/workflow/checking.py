"""Check a config and all its data before anything is fitted or overwritten.

Decide, from the data, whether the confidentiality rule is on where the config does not say.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lbar import resources
from lbar.config.project import Config
from lbar.core import files
from lbar.core.messages import as_message
from lbar.errors import InputError, Problems
from lbar.report.own_text import check_text
from lbar.report.rendering import try_renderer
from lbar.results import Layout, graph
from lbar.results.folder import Folder

if TYPE_CHECKING:
    from lbar.ingest.dataset import Dataset

# The heavy imports are inside the checks, which a run hands to its workers.
Found = tuple[list[str], list[str], Any]
Load = Callable[[str], "Dataset"]


def _check_files(config: Config) -> Found:
    from lbar.ingest.containers.opening import require_file
    from lbar.report.reproduction import read_published

    problems = Problems()
    pages = [
        (config.text, "comparison.qmd"),
        *((stock.text, "stock.qmd") for stock in config.stocks.values()),
        *((group.text, "complex.qmd") for group in config.complexes.values()),
    ]
    for names, template in dict.fromkeys((tuple(text.values()), page) for text, page in pages):
        own = Problems()
        for name in graph.text_files(dict(enumerate(names))):
            with own.gather(name):
                require_file(Path(name))
        with problems.gather():
            own.raise_any()
            check_text([Path(name) for name in names], template)
    with problems.gather():
        try_renderer(config.renderer, config.render_seconds)
    if config.published_values:
        with problems.gather(config.published_values):
            read_published(config)
    with problems.gather():
        check_results_folder(config)
    return problems.messages, [], None


def check_results_folder(config: Config) -> None:
    results = Path(config.results).resolve()
    inputs = (name for job in graph.jobs(config) for name in graph.own_inputs(config, *job))
    if (
        any(path.is_file() for path in (results, *results.parents))
        or Path.cwd().is_relative_to(results)
        or any(Path(name).resolve().is_relative_to(results) for name in inputs)
    ):
        raise InputError(
            f"results: {config.results!r} must be a folder of its own, with no input inside it."
        )
    Folder(Layout(Path(config.results))).require_own()


def _stored(config: Config, name: str) -> Dataset:
    from lbar.ingest.sources import load_source

    return load_source(config.sources[name], config.mirror, config.where_columns(name))


def _check_source(name: str, load: Load) -> Found:
    return [], ["; ".join(f"{key} {value}" for _, key, value in load(name).detected)], True


def _check_stock(config: Config, key: str, load: Load, *, is_strict: bool) -> Found:
    from lbar.stages.check_stock import check_stock

    sources = {name: load(name) for name in config.sources_of(key)}
    stock, warnings = check_stock(key, config, sources, is_strict=is_strict)
    return [], warnings, stock


def _check_complex(config: Config, key: str, stocks: list[Any]) -> Found:
    from lbar.models.estimators import check_search

    group = config.complexes[key]
    return [], check_search(stocks, group.change_points, group.search)[:1], None


def _attempt(check: Callable[[], Found]) -> Found:
    try:
        return check()
    except InputError as error:
        return list(error.problems), [], None


def check_project(
    config: Config,
    problems: Problems,
    *,
    only: Collection[str] | None = None,
    each: Callable[..., Iterable[Found]] = map,
    load: Load | None = None,
) -> list[str]:
    """Add every problem to `problems`. Returns what was detected and any warnings, as lines.

    A run names the stocks that it will work on in `only`, and gives its workers' map as `each`.
    A caller that writes no files gives its own `load` of a source, and has only the data checked.
    """
    lines: list[str] = []
    of_files = {} if load else {"": partial(_check_files, config)}
    load = load or partial(_stored, config)

    def check_all(group: str, checks: dict[str, Callable[[], Found]]) -> dict[str, Any]:
        values = {}
        for key, (found, said, value) in zip(checks, each(_attempt, checks.values()), strict=True):
            for problem in found:
                problems.add(as_message(problem).after(f"{group}.{key}: ") if key else problem)
            lines.extend(f"{key}: {line}" for line in said)
            values[key] = value
        return {key: value for key, value in values.items() if value}

    if not config.stocks and not problems.messages:
        problems.add(
            "The config has no stocks. Add one under `stocks:`; `lbar inspect FILE` drafts it."
        )
    keys = [key for key in config.stocks if only is None or key in only]
    used = config.sources if only is None else {n for key in keys for n in config.sources_of(key)}
    sources = check_all(
        "sources",
        of_files
        | {name: partial(_check_source, name, load) for name in config.sources if name in used},
    )
    stocks = check_all(
        "stocks",
        {
            key: partial(_check_stock, config, key, load, is_strict=only is None)
            for key in keys
            if all(name in sources for name in config.sources_of(key))
        },
    )
    check_all(
        "complexes",
        {
            key: partial(_check_complex, config, key, [stocks[name] for name in group.stocks])
            for key, group in config.complexes.items()
            if all(name in stocks for name in group.stocks)
        },
    )
    return lines


def _names_businesses(config: Config, name: str) -> bool | None:
    """Read a source, and return None if that fails. The check of the project will say why."""
    # These are slow to import, and a run leaves that to its workers.
    from lbar.ingest.identities import are_named_in
    from lbar.ingest.sources import load_sources

    try:
        return are_named_in(load_sources(config, [name])[name])
    except InputError:
        return None


def _answer_file(config: Config, name: str) -> Path:
    source = config.sources[name]
    hashes = [files.remembered_sha256(Path(path)) for path in source.path]
    key = files.digest([source.model_dump(mode="json"), hashes, resources.code_sha256()])
    return files.WORK_FOLDER / "confidential" / f"{key[:16]}.json"


def settle_confidentiality(config: Config, each: Callable[..., Iterable[Any]] = map) -> Config:
    """Return the config with the rule on or off. `each` maps a function over the unread sources.

    The answers are cached, so that a run with nothing to do reads no data.
    """
    paths = {name: _answer_file(config, name) for name in config.sources_to_screen()}
    answers = {name: files.read_json(path) for name, path in paths.items() if path.is_file()}
    unread = [name for name in paths if name not in answers]
    for name, answer in zip(unread, each(partial(_names_businesses, config), unread), strict=True):
        if answer is not None:
            files.write_json(paths[name], answer)
        answers[name] = answer
    # A source that cannot be read now may be read later in the run, so it is taken as confidential.
    return config.with_confidential_sources(name for name in paths if answers[name] is not False)
