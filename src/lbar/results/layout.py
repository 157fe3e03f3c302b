"""Where each result goes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from lbar.core.files import WORK_FOLDER, digest
from lbar.results.graph import STAGES

STUDY_FOLDER, EVALUATION_FOLDER = "simulation", "evaluation"
FIGURES = "figures"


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
    def stale(self) -> Path:
        """There while the results are of more than one run."""
        return self.root / "STALE.txt"

    @property
    def not_for_sharing(self) -> Path:
        return self.root / "NOT_FOR_SHARING.txt"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    def log(self, rule: str, key: str = "") -> Path:
        return self.logs / f"{rule}{'-' if key else ''}{key}.log"

    def stock(self, key: str) -> Path:
        return self.root / "stocks" / key

    def complex(self, key: str) -> Path:
        return self.root / "complexes" / key

    def tables(self, rule: str, key: str) -> Path:
        """The folder of a job's tables."""
        if STAGES[rule].of == "source":
            return self.root / "sources" / key
        return self.complex(key) if STAGES[rule].of == "complex" else self.stock(key)

    def value(self, rule: str, key: str) -> Path:
        """Where a stage leaves its value for the next. It can hold raw rows, so it is no result."""
        return WORK_FOLDER / "stages" / digest(self.root.as_posix())[:8] / key / f"{rule}.pickle"

    def page(self, name: str) -> Path:
        """The folder of a report that is about no one stock."""
        return self.root / name

    def batch(self, name: str) -> Path:
        return self.root / STUDY_FOLDER / "replicates" / f"{name}.csv"

    def evaluation(self, stock: str) -> Path:
        return self.root / EVALUATION_FOLDER / stock

    def evaluation_batch(self, name: str) -> Path:
        return self.root / EVALUATION_FOLDER / "replicates" / f"{name}.csv"

    def report(self, name: str, suffix: str = "html") -> Path:
        return self.root / "reports" / f"{name}.{suffix}"

    def record(self, rule: str, key: str = "") -> Path:
        return self.root / "provenance" / "steps" / f"{rule}{'-' if key else ''}{key}.json"
