"""Where each result goes in the results folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from lbar.core.files import WORK_FOLDER, digest
from lbar.results.graph import RULES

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
        """The file that is there while the results are of more than one run."""
        return self.root / "STALE.txt"

    @property
    def not_for_sharing(self) -> Path:
        return self.root / "NOT_FOR_SHARING.txt"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def records(self) -> Path:
        return self.root / "provenance" / "steps"

    @property
    def values(self) -> Path:
        """The folder of the stages' values. They can hold raw rows, so they are not results."""
        return WORK_FOLDER / "stages" / digest(self.root.as_posix())[:8]

    def record(self, rule: str, key: str = "") -> Path:
        return self.records / (f"{rule}-{key}.json" if key else f"{rule}.json")

    def log(self, rule: str, key: str = "") -> Path:
        return self.logs / self.record(rule, key).with_suffix(".log").name

    def value(self, rule: str, key: str) -> Path:
        return self.values / key / f"{rule}.pickle"

    def stock(self, key: str) -> Path:
        return self.root / "stocks" / key

    def complex(self, key: str) -> Path:
        return self.root / "complexes" / key

    def tables(self, rule: str, key: str) -> list[Path]:
        """List every table that a job can write."""
        return [self.folder_of(rule, key) / f"{name}.csv" for name in RULES[rule].tables]

    def folder_of(self, rule: str, key: str) -> Path:
        """Return the folder of the source, stock or complex that a job is for."""
        if RULES[rule].scope == "source":
            return self.root / "sources" / key
        return self.complex(key) if RULES[rule].scope == "complex" else self.stock(key)

    def page(self, name: str) -> Path:
        """Return the folder of a report that is about no one stock."""
        return self.root / name

    def batch(self, name: str) -> Path:
        return self.root / STUDY_FOLDER / "replicates" / f"{name}.csv"

    def evaluation(self, stock: str) -> Path:
        return self.root / EVALUATION_FOLDER / stock

    def evaluation_batch(self, name: str) -> Path:
        return self.root / EVALUATION_FOLDER / "replicates" / f"{name}.csv"

    def report(self, name: str, suffix: str = "html") -> Path:
        return self.root / "reports" / f"{name}.{suffix}"
