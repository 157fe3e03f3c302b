"""Z from mean lengths alone (Gedamke and Hoenig 2006)."""

from __future__ import annotations

from lbar.models.changepoint.fitting import fit_structure, shared_changes
from lbar.models.changepoint.structure import Structure
from lbar.models.data import Search, Stock
from lbar.models.result import Fit
from lbar.wording import describe_changes


def fit_ml(stock: Stock, change_points: int = 0, search: Search | None = None) -> Fit:
    """Fit a step history of Z. With no change this is the Beverton-Holt estimate."""
    search = search or Search()
    structure = Structure(1, shared_changes(1, change_points, search), search)
    return fit_structure("ml", f"ML, {describe_changes(change_points)}", structure, stock)
