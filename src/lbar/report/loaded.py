"""Read the result tables in a folder, each when it is first wanted."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.wording import target_name
from lbar.results import TABLES, read_table

# The columns of each table that has no file when it has no rows. A stock always has a status.
_COLUMNS = {name: TABLES[name][0].split() for name in TABLES if name != "status"}
# This table of the simulation study declares no columns.
_COLUMNS["exceptions"] = []


class Results:
    """The tables of one folder. `results("fits", model="ml")` returns some rows of fits.csv."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tables: dict[str, pd.DataFrame] = {}

    def __call__(self, name: str, /, **where: Any) -> pd.DataFrame:
        """Return a table's rows whose columns equal the given values, or are among them."""
        if name not in self._tables:
            path = self.folder / f"{name}.csv"
            is_empty = name in _COLUMNS and not path.exists()
            self._tables[name] = (
                pd.DataFrame(columns=_COLUMNS[name]) if is_empty else read_table(path)
            )
        table = self._tables[name]
        matches = [
            np.isin(table[column].to_numpy(), np.array(value, dtype=object))
            for column, value in where.items()
        ]
        return table[np.all(matches, axis=0)] if where else table

    def first(self, name: str, column: str, default: Any = "", /, **where: Any) -> Any:
        """Return a column's value in the first such row, or `default` if there is none."""
        return next(iter(self(name, **where)[column]), default)


class StockResults(Results):
    """One stock's tables. `status` is its row of summary.csv, and a label names one fit."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.status = status = self("status").to_dict("records")[0]
        self.key = status["stock"]
        self.unit = status["unit"]
        # The name of the overfishing limit, such as F30%.
        self.limit_name = target_name(status["target_spr"])
        self.has_status_model = bool(status["label"])
        self.has_ratio = pd.notna(status["f_over_f_target"])
        self.is_integrated = status["model"] == "integrated"
        self.is_inconclusive = status["status"] == "inconclusive"
        self.reason_codes = status["reason_codes"].split()
        self.is_in_doubt = "doubt_open" in self.reason_codes
        first_selected = self.first("fits", "label", selected=True)
        # The fit to show. With no status model it is another, so that a failed fit can be seen.
        self.label = status["label"] or first_selected
        # The fit whose years of change to show. The integrated model has none.
        self.mean_length_label = first_selected if self.is_integrated else self.label
        self.integrated_label = self.first("fits", "label", model="integrated", reason="")

    def life_history(self, parameter: str) -> float:
        """Return a life-history value, or NaN if the stock lacks it."""
        return self.first("life_history", "value", np.nan, parameter=parameter)
