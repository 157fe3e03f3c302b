"""Show how far a run has come: a bar in a terminal, and a line for each job elsewhere."""

import json
import sys
from collections.abc import Iterable, Iterator

from rich import progress
from rich.console import Console
from rich.table import Column

from lbar.cli.watched import MARK


class Lines:
    """Shows progress as a line for each finished job.

    `running` maps Snakemake's id of each running job to its label, such as "cod, fit models".
    """

    def __init__(self) -> None:
        self.done = self.total = 0
        self.running: dict[int, str] = {}

    def say(self, text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Do nothing, since lines leave nothing to clear away."""

    def _show(self, finished: str = "") -> None:
        if finished:
            self.say(f"{self.done} of {self.total} steps: {finished}\n")

    def follow(self, lines: Iterable[str]) -> Iterator[str]:
        """Update the display from the event lines of lbar.cli.watched, and yield all other text."""
        for line in lines:
            text, _, event = line.partition(MARK)
            if text:
                yield text
            match event and json.loads(event):
                case ["planned", total]:
                    self.total = total
                    self._show()
                case ["started", job, label]:
                    self.running[job] = label
                    self._show()
                case ["finished", job]:
                    self.done += 1
                    self._show(self.running.pop(job, "") or "done")
                case ["failed", job, logs] if job in self.running:
                    where = f" See {' and '.join(logs)}." if logs else ""
                    self.say(f"Failed: {self.running.pop(job)}.{where}\n")


class Bar(Lines):
    """Progress as a bar, with the labels of the jobs that are running."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        label = Column(no_wrap=True, overflow="ellipsis", ratio=1)
        self.bar = progress.Progress(
            progress.BarColumn(20),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False, table_column=label),
            console=console,
            expand=True,
            transient=True,
            refresh_per_second=2,
        )
        self.task = self.bar.add_task("checking the data")

    def say(self, text: str) -> None:
        self.bar.console.out(text, end="", highlight=False)

    def close(self) -> None:
        self.bar.stop()

    def _show(self, finished: str = "") -> None:
        labels = "; ".join(filter(None, self.running.values())) or None
        self.bar.update(self.task, total=self.total, completed=self.done, description=labels)
        # The bar starts only at the first job event, because Snakemake may have been asked just to
        # print something, and the bar would then get in the way.
        self.bar.start()
        self.bar.refresh()


def display() -> Lines:
    """Return a progress bar if stderr is an interactive terminal, and otherwise plain lines."""
    console = Console(stderr=True)
    return Bar(console) if sys.stderr.isatty() and console.is_interactive else Lines()
