"""Read the result tables in a folder, each when it is first wanted."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.wording import target_name
from lbar.results import read_table


class Results:
    """The tables of one folder. `results("fits", model="ml")` returns some rows of fits.csv."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read = functools.cache(read_table)

    def __call__(self, name: str, /, **where: Any) -> pd.DataFrame:
        """Return a table's rows whose columns equal the given values, or are among them.

        They are a copy, to which the caller may add columns.
        """
        rows = self._read(self.folder / f"{name}.csv")
        for column, value in where.items():
            rows = rows[np.isin(rows[column].to_numpy(), np.array(value, dtype=object))]
        return rows.copy()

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

    def catch_unit_suffix(self) -> str:
        """Return the catch's unit as it follows a heading, such as " (t)", or nothing."""
        units = self("advice").query("rule != 'size_limit'")["unit"]
        return f" ({units.iloc[0]})" if any(units[:1]) else ""
