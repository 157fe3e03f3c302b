"""Everything that could stop a stock's stages, found without fitting anything."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lbar.assessment.catch_rules.doubts import check_advice
from lbar.assessment.compute_mean_lengths import compute_mean_lengths
from lbar.assessment.diagnose import outside_table
from lbar.assessment.fit_models import build_stock
from lbar.assessment.fitting.estimators import seasons_of
from lbar.assessment.fitting.families import search_of
from lbar.assessment.inputs.biology import biology_of
from lbar.assessment.inputs.fishery import build_fishery
from lbar.assessment.inputs.life_history import resolve_life
from lbar.assessment.inputs.observations import Observations, gather
from lbar.assessment.select_lc import sample_of, select_lc, unit_of
from lbar.config.models import SearchSettings
from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.errors import BeyondLinfError, CannotFitError, InputError, Problems
from lbar.ingest.dataset import Dataset
from lbar.messages.notes import Notes
from lbar.models import Stock
from lbar.models.changepoint.cells import make_grid
from lbar.models.changepoint.fitting import require_enough_data, shared_changes
from lbar.models.changepoint.structure import Structure
from lbar.models.effort import covering_effort


def check_search(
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


def check_searches(stock: Stock, settings: StockSettings) -> list[str]:
    problems, asked, notes = Problems(), settings.models, []
    for name, options in (("ml", asked.ml), ("mlcr", asked.mlcr)):
        with problems.gather():
            if options:
                reasons = check_search(
                    [stock],
                    options.change_points,
                    settings.search,
                    uses_index=name == "mlcr",
                )
                notes += [f"{name.upper()}: {reason}" for reason in reasons[:1]]
    with problems.gather():
        if asked.effort:
            covering_effort(stock, seasons_of(asked.effort))
    problems.raise_any()
    return notes


def check_stock(
    key: str, config: Config, sources: Mapping[str, Dataset], *, is_strict: bool
) -> tuple[Stock | None, list[str]]:
    """The stock, if it can be fitted, and its warnings. Raises all its problems at once.

    Lengths in a smaller unit than Linf stop only their own stock, so a run need not be strict.
    """
    settings, notes, problems = config.stocks[key], Notes(), Problems()
    unit, observed = unit_of(settings, sources), None
    with problems.gather():
        observed = gather(settings, sources, unit, notes)
    with problems.gather():
        # Whatever the data hold, the life history can still be checked in the same run.
        if observed or not any(sources[use.source].constants for use in settings.sources):
            life = resolve_life(settings, observed or Observations(unit), notes).history
    with problems.gather():
        if observed:
            if config.confidentiality.enabled:
                sample = select_lc(sources, settings, config.confidentiality)
            else:
                sample = sample_of(observed, settings, notes)
            means = compute_mean_lengths(sample, settings)
    with problems.gather():
        if settings.outside:
            outside_table(settings.outside, sources[settings.outside.source])
    problems.raise_any()
    lacking = check_advice(means, life.linf, settings)
    if settings.models.integrated:
        build_fishery(key, means.sample, settings, means.notes)
    try:
        stock = build_stock(key, means, settings, means.notes, m=life.m, b=life.b)
    except BeyondLinfError as error:
        if is_strict and error.blames_units:
            raise
        is_rescued = settings.models.integrated and not error.blames_units
        return None, [f"{'Its mean lengths' if is_rescued else 'It'} will not be fitted. {error}"]
    if is_strict or settings.status.selectivity.l50 or settings.status.selectivity.rule:
        biology_of(key, means, settings, means.notes)
    return stock, [*means.notes.warnings, *check_searches(stock, settings), *lacking]
