"""Where each result goes in the results folder.

A job is one workflow rule, such as `fit_models`, run for one key: the name of a source, stock,
complex or batch of replicates. The key is empty for a job of the whole project.
"""

from pathlib import Path

from lbar.core.files import WORK_FOLDER, digest
from lbar.results.graph import RULES

STUDY_FOLDER, EVALUATION_FOLDER = "simulation", "evaluation"
FIGURES = "figures"


class Layout:
    """The paths under one results folder. It neither reads nor makes any of them."""

    def __init__(self, folder: str | Path) -> None:
        self.root = root = Path(folder)
        self.summary = root / "summary.csv"
        self.workbook = root / "tables.xlsx"
        self.manifest = root / "provenance/manifest.json"
        self.records = root / "provenance/steps"
        self.logs = root / "logs"
        self.not_for_sharing = root / "NOT_FOR_SHARING.txt"
        # This file marks that a run has started and not finished, so old and new results may be
        # mixed.
        self.stale = root / "STALE.txt"
        # Jobs pass Python objects to later jobs as pickles. These can hold raw data rows, so they
        # are kept outside the results, in a separate folder for each results folder.
        self.values = WORK_FOLDER / "stages" / digest(root.as_posix())[:8]

    def record(self, rule: str, key: str) -> Path:
        """Return the JSON file in which a job records its settings and its files' hashes."""
        return self.records / (f"{rule}-{key}.json" if key else f"{rule}.json")

    def log(self, rule: str, key: str) -> Path:
        return self.logs / self.record(rule, key).with_suffix(".log").name

    def value(self, rule: str, key: str) -> Path:
        """Return the pickle in which a job leaves Python objects for later jobs."""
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
        """Return the folder of a report on the whole project, such as "comparison"."""
        return self.root / name

    def batch(self, name: str) -> Path:
        """Return the file of a batch of the simulation study's replicates."""
        return self.root / STUDY_FOLDER / "replicates" / f"{name}.csv"

    def evaluation(self, stock: str) -> Path:
        """Return the folder of a stock's closed-loop evaluation of catch rules."""
        return self.root / EVALUATION_FOLDER / stock

    def evaluation_batch(self, name: str) -> Path:
        return self.root / EVALUATION_FOLDER / "replicates" / f"{name}.csv"

    def report(self, name: str, suffix: str = "html") -> Path:
        return self.root / "reports" / f"{name}.{suffix}"


# This layout gives paths relative to the results folder, which is how the manifest stores them.
RELATIVE = Layout(".")
