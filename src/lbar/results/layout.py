"""Where each result goes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    pass

STUDY_FOLDER = "simulation"


@dataclass(frozen=True)
class Layout:
    root: Path

    @property
    def summary(self) -> Path:
        return self.root / "summary.csv"

    @property
    def workbook(self) -> Path:
        return self.root / "tables.xlsx"

    @property
    def manifest(self) -> Path:
        return self.root / "provenance" / "manifest.json"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    def stock(self, key: str) -> Path:
        return self.root / "stocks" / key

    def complex(self, key: str) -> Path:
        return self.root / "complexes" / key

    def page(self, name: str) -> Path:
        """The folder of a report that is about no one stock."""
        return self.root / name

    def batch(self, name: str) -> Path:
        return self.root / STUDY_FOLDER / "replicates" / f"{name}.csv"

    def report(self, name: str, suffix: str = "html") -> Path:
        return self.root / "reports" / f"{name}.{suffix}"

    def record(self, rule: str, key: str = "") -> Path:
        return self.root / "provenance" / "steps" / f"{rule}{'-' if key else ''}{key}.json"
