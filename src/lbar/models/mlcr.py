"""Z from mean lengths and catch rates (Huynh et al. 2017, the catch-rate paper)."""

from __future__ import annotations

from lbar.errors import InputError
from lbar.models.changepoint.fitting import fit_structure, shared_changes
from lbar.models.changepoint.structure import Structure
from lbar.models.data import Search, Stock
from lbar.models.result import Fit
from lbar.wording import describe_changes


def fit_mlcr(stock: Stock, change_points: int = 0, search: Search | None = None) -> Fit:
    """Fit a step history of Z to the mean lengths and `stock.index` together."""
    if stock.index is None:
        raise InputError("The MLCR model needs an index. Add a column or a file with one.")
    search = search or Search()
    structure = Structure(1, shared_changes(1, change_points, search), search, uses_index=True)
    return fit_structure("mlcr", f"MLCR, {describe_changes(change_points)}", structure, stock)
