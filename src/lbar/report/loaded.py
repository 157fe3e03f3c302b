"""A folder of result tables, read on demand."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.wording import target_name
from lbar.results import read_table


class Results:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tables: dict[str, pd.DataFrame] = {}

    def __call__(self, name: str, /, **equal: Any) -> pd.DataFrame:
        """A table's rows whose columns equal the given values, or are among them."""
        if name not in self._tables:
            self._tables[name] = read_table(self.folder / f"{name}.csv")
        table = self._tables[name]
        keep = [
            np.isin(table[column].to_numpy(), np.array(value, dtype=object))
            for column, value in equal.items()
        ]
        return table[np.all(keep, axis=0)] if keep else table


class StockResults(Results):
    """`status` is the stock's row of the summary."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.status: Any = self("status").to_dict("records")[0]
        self.key, self.unit = self.status["stock"], self.status["unit"]
        self.target = target_name(self.status["target_spr"])
        self.has_status_model = bool(self.status["label"])
        self.is_integrated = self.status["model"] == "integrated"
        self.is_inconclusive = self.status["status"] == "inconclusive"
        self.reason_codes = self.status["reason_codes"].split()
        self.is_in_doubt = "doubt_open" in self.reason_codes
        self.has_ratio = bool(pd.notna(self.status["f_over_f_target"]))

    @property
    def label(self) -> str:
        """The status model, or else the first selected fit, so that a failed fit can be seen."""
        selected = self("fits", selected=True)["label"]
        return str(self.status["label"] or next(iter(selected), ""))

    @property
    def stepped(self) -> str:
        """`label`, or a mean-length fit in place of an integrated one, which has no changes."""
        selected = self("fits", selected=True)["label"]
        return str(next(iter(selected))) if self.is_integrated else self.label

    @property
    def integrated(self) -> str:
        """The integrated fit's label, if there is one."""
        return str(next(iter(self("fits", model="integrated", reason="")["label"]), ""))

    def life(self, name: str) -> float:
        return float(next(iter(self("life_history", parameter=name)["value"]), float("nan")))
