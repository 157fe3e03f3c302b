"""Check a config and all its data before anything is fitted or overwritten."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.project import Config
from lbar.errors import InputError, Problems
from lbar.provenance import plan
from lbar.report.rendering import choose_renderer

# The heavy imports are inside the checks, which a run hands to its workers.
Found = tuple[list[str], list[str], Any]


def _check_files(config: Config) -> Found:
    from lbar.ingest.containers.opening import require_file
    from lbar.results.published import read_published

    problems = Problems()
    texts = [stock.text for stock in config.stocks.values()]
    for text in (config.text, *texts, *(group.text for group in config.complexes.values())):
        for name in plan.text_files(text):
            with problems.gather(name):
                require_file(Path(name))
                if name in text.values():
                    files.read_own_text(Path(name))
    with problems.gather():
        choose_renderer(config.renderer)
    if config.published_values:
        with problems.gather(config.published_values):
            read_published(config)
    results = Path(config.results).resolve()
    inputs = (name for source in config.sources.values() for name in source.path)
    if (
        results.is_file()
        or Path.cwd().is_relative_to(results)
        or any(Path(name).resolve().is_relative_to(results) for name in inputs)
    ):
        problems.add(
            f"results: {config.results!r} must be a folder of its own, with no input inside it."
        )
    return problems.found, [], None


def _check_source(config: Config, name: str) -> Found:
    from lbar.ingest.sources import load_source

    source = load_source(config.sources[name], config.mirror, config.where_columns(name))
    return [], ["; ".join(f"{key} {value}" for _, key, value in source.detected)], True


def _check_stock(config: Config, key: str, *, is_strict: bool) -> Found:
    from lbar.assessment.checking import check_stock
    from lbar.ingest.sources import load_sources

    stock, warnings = check_stock(key, config, load_sources(config, key), is_strict=is_strict)
    return [], warnings, stock


def _check_complex(config: Config, key: str, stocks: list[Any]) -> Found:
    from lbar.assessment.checking import check_search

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
) -> list[str]:
    """Add every problem to `problems`. Returns what was detected and any warnings, as lines.

    A run names the stocks that it will work on in `only`, and gives its workers' map as `each`.
    """
    lines: list[str] = []

    def check_all(group: str, checks: dict[str, Callable[[], Found]]) -> dict[str, Any]:
        values = {}
        for key, (found, said, value) in zip(checks, each(_attempt, checks.values()), strict=True):
            for problem in found:
                problems.add(f"{group}.{key}: {problem}" if key else problem)
            lines.extend(f"{key}: {line}" for line in said)
            values[key] = value
        return {key: value for key, value in values.items() if value}

    if not config.stocks and not problems.found:
        problems.add(
            "The config has no stocks. Add one under `stocks:`; `lbar inspect FILE` drafts it."
        )
    keys = [key for key in config.stocks if only is None or key in only]
    used = config.sources if only is None else {n for key in keys for n in config.sources_of(key)}
    sources = check_all(
        "sources",
        {"": partial(_check_files, config)}
        | {name: partial(_check_source, config, name) for name in config.sources if name in used},
    )
    stocks = check_all(
        "stocks",
        {
            key: partial(_check_stock, config, key, is_strict=only is None)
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
