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
        """Return the rows of a table whose columns match `where`. A list matches any of its values.

        The rows are a copy, which the caller may change.
        """
        rows = self._read(self.folder / f"{name}.csv")
        for column, value in where.items():
            rows = rows[np.isin(rows[column].to_numpy(), np.array(value, dtype=object))]
        return rows.copy()

    def first(self, name: str, column: str, default: Any = "", /, **where: Any) -> Any:
        """Return `column` in the first row that matches `where`, or `default` if none does."""
        return next(iter(self(name, **where)[column]), default)


class StockResults(Results):
    """One stock's tables, and the facts about it that its report often needs.

    `status` is the stock's row of summary.csv. A label names one fit, such as "ML, 1 change". The
    status model is the fit that gave the stock's status. The integrated model is the one that fits
    length compositions, catch and indices together.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.status = status = self("status").to_dict("records")[0]
        self.key = status["stock"]
        self.unit = status["unit"]
        # The name of the overfishing limit, such as F30%.
        self.limit_name = target_name(status["target_spr"])
        self.has_status_model = bool(status["label"])
        # Whether there is an estimate of F over the overfishing limit.
        self.has_ratio = pd.notna(status["f_over_f_target"])
        self.is_integrated = status["model"] == "integrated"
        # "Inconclusive" means that the estimate of Z is no higher than M.
        self.is_inconclusive = status["status"] == "inconclusive"
        # The reasons for having no status, as short codes such as "doubt_open".
        self.reason_codes = status["reason_codes"].split()
        # An open doubt is something in the data that can be read in two ways, with different
        # answers.
        self.is_in_doubt = "doubt_open" in self.reason_codes
        first_selected = self.first("fits", "label", selected=True)
        # The fit to show: the status model or, with none, the first selected fit, so that the
        # reader can see a fit that failed.
        self.label = status["label"] or first_selected
        # The fit whose years of change in Z are shown. The integrated model has no such years.
        self.mean_length_label = first_selected if self.is_integrated else self.label
        self.integrated_label = self.first("fits", "label", model="integrated", reason="")

    def life_history(self, parameter: str) -> float:
        """Return a life-history value, or NaN if the stock lacks it."""
        return self.first("life_history", "value", np.nan, parameter=parameter)

    def catch_unit_suffix(self) -> str:
        """Return the catch's unit to append to a heading, such as " (t)", or "" if unknown."""
        units = self("advice").query("rule != 'size_limit'")["unit"]
        return f" ({units.iloc[0]})" if any(units[:1]) else ""
