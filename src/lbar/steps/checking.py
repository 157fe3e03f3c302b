"""Check a config and all its data before anything is fitted or overwritten."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from lbar import files
from lbar.config.models import SearchSettings
from lbar.config.project import Config
from lbar.errors import CannotFitError, InputError, Problems
from lbar.ingest.containers.opening import require_file
from lbar.ingest.dataset import Dataset
from lbar.ingest.sources import load_source
from lbar.models import Stock
from lbar.models.changepoint.cells import make_grid
from lbar.models.changepoint.fitting import require_enough_data, shared_changes
from lbar.models.changepoint.structure import Structure
from lbar.models.effort import covering_effort
from lbar.provenance import plan
from lbar.report.rendering import choose_renderer
from lbar.steps.assessing.estimators import seasons_of
from lbar.steps.assessing.families import search_of
from lbar.steps.preparing.stock import BeyondLinf, Prepared, prepare, where_columns
from lbar.steps.published import read_published


def _check_search(
    stocks: Sequence[Stock],
    counts: Sequence[int],
    settings: SearchSettings,
    *,
    uses_index: bool = False,
) -> list[str]:
    """Raises on bad settings. Returns why any of the models cannot be fitted."""
    search, reasons = search_of(settings), []
    if len(search.known) > max(counts):
        raise InputError(
            f"search.known_changes lists {len(search.known)}, but change_points goes only to"
            f" {max(counts)}. Raise it."
        )
    for count in counts:
        try:
            structure = Structure(
                len(stocks),
                shared_changes(len(stocks), count, search),
                search,
                uses_index=uses_index,
            )
            make_grid(structure, stocks)
            require_enough_data(structure, stocks)
        except CannotFitError as error:
            reasons.append(str(error))
    for stock in stocks:
        search.floor(stock)
    return reasons


def _check_models(data: Prepared) -> list[str]:
    problems, asked, notes = Problems(), data.settings.models, []
    for name, options in (("ml", asked.ml), ("mlcr", asked.mlcr)):
        with problems.gather():
            if options:
                reasons = _check_search(
                    [data.stock],
                    options.change_points,
                    data.settings.search,
                    uses_index=name == "mlcr",
                )
                notes += [f"{name.upper()}: {reason}" for reason in reasons[:1]]
    with problems.gather():
        if asked.effort:
            covering_effort(data.stock, seasons_of(asked.effort))
    problems.raise_any()
    return notes


def _check_files(config: Config, problems: Problems) -> None:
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


def check_project(config: Config, problems: Problems, *, is_strict: bool = True) -> list[str]:
    """Add every problem to `problems`. Returns what was detected and any warnings, as lines.

    Lengths in a smaller unit than Linf stop only their own stock, so a run need not be strict.
    """
    if not config.stocks and not problems.found:
        problems.add(
            "The config has no stocks. Add one under `stocks:`; `lbar inspect FILE` drafts it."
        )
    _check_files(config, problems)
    sources: dict[str, Dataset] = {}
    lines, stocks = [], {}
    for name, source in config.sources.items():
        with problems.gather(f"sources.{name}"):
            sources[name] = load_source(source, config.mirror, where_columns(config, name))
            lines.append(
                f"{name}: {'; '.join(f'{key} {value}' for _, key, value in sources[name].detected)}"
            )
    for key in config.stocks:
        if all(name in sources for name in config.sources_of(key)):
            with problems.gather(f"stocks.{key}"):
                data = prepare(config, key, sources)
                if isinstance(data, BeyondLinf):
                    if is_strict and data.why.blames_units:
                        raise data.why
                    lines.append(f"{key}: It will not be fitted. {data.why}")
                    continue
                lines += [
                    f"{key}: {note}" for note in (*data.tables.warnings, *_check_models(data))
                ]
                stocks[key] = data.stock
    for key, group in config.complexes.items():
        if all(name in stocks for name in group.stocks):
            with problems.gather(f"complexes.{key}"):
                reasons = _check_search(
                    [stocks[name] for name in group.stocks], group.change_points, group.search
                )
                lines += [f"{key}: {reason}" for reason in reasons[:1]]
    return lines
