"""Write each kind of report's source, with an appendix on its inputs, settings and software.

`lbar run` and `lbar verify --rebuild` both use this code, so that their reports can be compared.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.audit.manifest import Record, distinct_inputs, flatten
from lbar.config.base import Section
from lbar.config.project import Config
from lbar.core import files
from lbar.core.wording import NOT_FOR_SHARING, join_words
from lbar.report.comparison import write_comparison_page
from lbar.report.evaluation import study_pictures, write_evaluation_page
from lbar.report.loaded import Results
from lbar.report.markdown import Markup
from lbar.report.page import write_page
from lbar.report.reproduction import write_reproduction_page
from lbar.report.stock import write_complex_page, write_stock_page
from lbar.report.workbook import write_summaries
from lbar.results import STUDY_FOLDER, Layout, graph

# The keys of a source that say where it came from.
CREDIT_KEYS = {"url", "originator", "period", "access", "source", "simulated"}
_NAMED_PACKAGES = ("numpy", "scipy", "pandas", "numba", "snakemake")


def _setting_as_text(value: Any, *, is_nested: bool = False) -> str:
    """Write a setting's value for the appendix. An empty section means "on, with the defaults"."""
    if isinstance(value, list):
        text = ", ".join(_setting_as_text(part, is_nested=True) for part in value)
        return f"[{text}]" if is_nested else text
    if value == {}:
        return "on"
    return value if isinstance(value, str) else json.dumps(value)


def _changed_settings(section: Section, **which: Any) -> Record:
    """Return the settings that differ from their defaults."""
    return section.model_dump(mode="json", exclude_defaults=True, **which)


@dataclass(frozen=True)
class ReportWriter:
    """Writes a report's .qmd source and figures, but does not render them.

    Each public method has the name of a workflow rule, by which callers look it up. It takes the
    job's key (a stock, a complex or "") and returns the folder that it wrote. `config` holds only
    the settings that the job reads. `find` maps the path of the analyst's added text to where that
    file is now, which may differ in a bundle.
    """

    config: Config
    layout: Layout
    software: Record
    renderer: str
    find: Callable[[Path], Path] = Path

    def _provenance(
        self, stocks: Iterable[str], complexes: Iterable[str], settings: Record
    ) -> Record:
        """Return the template values for a report's byline and its provenance appendix."""
        config = self.config
        records = [self.layout.record("summarise_stock", key) for key in stocks]
        records += [self.layout.record("fit_complex", key) for key in complexes]
        inputs = [
            entry | config.sources[entry["source_key"]].model_dump(include=CREDIT_KEYS)
            for entry in distinct_inputs(map(files.read_json, records))
        ]
        table = pd.DataFrame(
            inputs, columns=["name", "sha256", "originator", "period", "access", "source"]
        )
        # Format each hash as code, so that one that starts with a digit is not laid out as a
        # number.
        hashes = [Markup(f"`{sha256[:12]}`") for sha256 in table["sha256"]]
        # The byline goes in the body, since Quarto would reformat a date or name in the front
        # matter.
        byline = join_words(config.authors), config.affiliation, config.date
        versions = self.software["packages"]
        shown = [(key, _setting_as_text(value)) for key, value in flatten(settings).items() if key]
        return {
            "byline": " \u00b7 ".join(filter(str.strip, byline)),
            "banner": NOT_FOR_SHARING if config.confidentiality.forbids_sharing else "",
            "software": self.software,
            "packages": ", ".join(f"{name} {versions[name]}" for name in _NAMED_PACKAGES),
            "seed": config.seed,
            "renderer": self.renderer,
            "find": self.find,
            "is_keyed": any(entry.get("keyed_by") for entry in inputs),
            "inputs": table.assign(hash=pd.Series(hashes, dtype=object)),
            "settings": pd.DataFrame(shown, columns=["key", "value"]),
        }

    def report_stock(self, key: str) -> Path:
        config, folder = self.config, self.layout.stock(key)
        shown = _changed_settings(config.stocks[key], exclude={"name", "life_history", "caveats"})
        write_stock_page(folder, config, key, self._provenance([key], config.complexes, shown))
        return folder

    def report_complex(self, key: str) -> Path:
        config, folder = self.config, self.layout.complex(key)
        shown = _changed_settings(config.complexes[key], exclude={"name"})
        write_complex_page(folder, config, key, self._provenance([], [key], shown))
        return folder

    def compare_stocks(self, key: str) -> Path:
        """Write the report that compares the stocks, and also summary.csv and tables.xlsx."""
        config, layout = self.config, self.layout
        write_summaries(layout, config.stocks, config.complexes)
        shown = _changed_settings(config, include={"confidentiality", "renderer", "formats"})
        write_comparison_page(layout, config, self._provenance(config.stocks, [], shown))
        return layout.page("comparison")

    def reproduce_papers(self, key: str) -> Path:
        """Write the report that compares the results with published values."""
        provenance = self._provenance(self.config.stocks, [], {})
        write_reproduction_page(self.layout, self.config, provenance)
        return self.layout.page("reproduction")

    def report_evaluation(self, key: str) -> Path:
        """Score a stock's closed-loop replicates, and write the score tables and the report."""
        from lbar.stages.evaluate_batch import write_evaluation_scores

        config, folder = self.config, self.layout.evaluation(key)
        batches = map(self.layout.evaluation_batch, graph.its_batches(config, key))
        write_evaluation_scores(batches, folder)
        changed = {
            "advice": _changed_settings(config.stocks[key].advice),
            "evaluation": _changed_settings(config.evaluation),
        }
        shown = {name: settings for name, settings in changed.items() if settings}
        write_evaluation_page(self.layout, config, key, self._provenance([key], [], shown))
        return folder

    def report_study(self, key: str) -> Path:
        """Score the simulation study's replicates, and write the score tables and the report."""
        from lbar.stages.simulate_batch import write_study_scores

        folder, design = self.layout.page(STUDY_FOLDER), self.config.study
        write_study_scores(
            map(self.layout.batch, graph.all_study_batches(self.config, key)), folder
        )
        provenance = self._provenance([], [], _changed_settings(design))
        pictures = study_pictures(Results(folder))
        write_page(folder, "study.qmd", pictures, {}, study=design, provenance=provenance)
        return folder
