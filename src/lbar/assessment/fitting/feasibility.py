"""Whether a stock's or a complex's searches can be made, found without fitting."""

from __future__ import annotations

from collections.abc import Sequence

from lbar.assessment.fitting.estimators import seasons_of
from lbar.assessment.fitting.families import search_of
from lbar.config.models import SearchSettings
from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError, InputError, Problems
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
        raise InputError.of("too_many_known_changes", known=len(search.known), most=max(counts))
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
