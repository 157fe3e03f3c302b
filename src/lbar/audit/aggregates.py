"""Rebuild a stock's assessment from its summary tables, when a bundle withholds its raw data.

`lbar verify --rebuild` normally starts from the rows of the data files. Without them it starts from
the aggregates: the stored mean lengths, length frequencies, catch and indices. This file turns
those tables back into the inputs of the models. It also says which parts of the later tables can be
rebuilt from the aggregates, since only those parts can be compared with the stored ones.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.messages import Note, Notes
from lbar.data.observations import Observations
from lbar.data.sample import Sample
from lbar.data.series import CatchAndIndices
from lbar.data.series_entries import COLUMNS
from lbar.diagnostics.doubts import READERS_DOUBTS
from lbar.ingest.dataset import LENGTH_DEFAULTS
from lbar.lengths.lc import Lc
from lbar.models import Fleet
from lbar.report.loaded import Results
from lbar.results.graph import TABLES_OF, upstream
from lbar.stages.fit_life_history import values_in

# These keys of the config's `models` need only aggregates (ml is the mean-length model, and mlcr
# adds catch rates). The other models need the raw lengths, and never give a status.
_MODELS_OF_AGGREGATES = {"ml", "mlcr", "effort", "random_walk", "bayes", "integrated"}
# Notes on these topics are made from the raw rows, so they cannot be rebuilt.
_TOPICS_OF_RAW_ROWS = {"data", "series", "lengths", "lc", "samples", "sampling", "confidentiality"}
_COLUMNS_NAMING_A_FIT = ("label", "subject", "series")


class Aggregates:
    """One stock's stored tables, as the starting point of a rebuild.

    `left_out` names the models that cannot be fitted as configured without the raw rows. `settings`
    are the stock's settings without those models, and without the what-if cases for other values of
    Lc. `had_lengths` is false if the original data were only yearly mean lengths.
    """

    def __init__(self, folder: Path, settings: StockSettings) -> None:
        self.stored, models = Results(folder), settings.models
        self.had_lengths = not self.stored("length_frequencies").empty
        self._stored_notes = [Note(*row) for row in self.stored("notes").itertuples(index=False)]
        switched_off: dict[str, object] = {
            name: None
            for name, asked in models
            if self.had_lengths and asked and name not in _MODELS_OF_AGGREGATES
        }
        if models.bayes and "areas" in models.bayes.pool:
            pool = [group for group in models.bayes.pool if group != "areas"]
            switched_off["bayes"] = models.bayes.model_copy(update={"pool": pool}) if pool else None
        self.left_out = list(switched_off)
        kept = {
            "models": models.model_copy(update=switched_off),
            "what_if": settings.what_if.model_copy(update={"lc": []}),
        }
        self.settings = settings.model_copy(update=kept)

    def _lengths(self, sampling: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each year and length class, in place of the rows of single fish.

        `abundance` may have been raised to the catch, and `count` is the number of fish measured.
        """
        rows = self.stored("length_frequencies").astype(float)
        totals = rows.groupby("year")["abundance"].transform("sum")
        share_measured = (rows["year"].map(sampling.set_index("year")["fish"]) / totals).round(12)
        return rows[["year", "abundance"]].assign(
            **LENGTH_DEFAULTS | {"width": (rows["upper"] - rows["lower"]).round(9)},
            length=(rows["lower"] + rows["upper"]) / 2,
            count=rows["abundance"] * share_measured,
        )

    def _fleets(self) -> tuple[Floats, list[Fleet], list[Fleet]] | None:
        """Return the integrated model's length classes, fleets and surveys, if it had any."""
        fleets, surveys = list[Fleet](), list[Fleet]()
        for name, rows in self.stored("fleets").set_index("year").groupby("fleet", sort=False):
            counts = self.stored("fleet_lengths", fleet=name).set_index(["year", "lower"])
            counts = counts["abundance"].unstack()
            (surveys if rows["is_survey"].eq(True).any() else fleets).append(
                Fleet(
                    name=str(name),
                    years=counts.index.to_numpy(),
                    compositions=counts.to_numpy(),
                    sample_sizes=rows["fish"].reindex(counts.index).to_numpy(),
                    pooled_from=rows["pooled_from"].dropna().to_dict(),
                    largest_sample=rows["most_fish"].iloc[0],
                    **{name: rows[name].to_dict() for name in ("catch", "catch_cv", "discards")},
                )
            )
        # All fleets share the same length classes, so take the lower edges from the last fleet.
        return (counts.columns.to_numpy(), fleets, surveys) if fleets else None

    def _catch_and_indices(self) -> CatchAndIndices:
        catch = self.stored("catch").rename(columns={"catch": "value"})
        catch = catch.reindex(columns=[*COLUMNS, "may_be_short"])
        indices = self.stored("indices").rename(columns={"index": "value"})
        main_index = self.stored.first("indices", "name", None, used=True, first=True)
        used = self.stored("indices", used=True)["name"].unique()
        more_indices = [name for name in used if name != main_index]
        return CatchAndIndices(catch, indices, main_index, more_indices=more_indices)

    def values(self) -> dict[str, Any]:
        """Return the values that the steps up to compute_mean_lengths would pass to later steps."""
        stored = self.stored
        (lc,) = stored("lc").itertuples()
        means, sampling = (
            stored(name, withheld=False).drop(columns="withheld").astype(float)
            for name in ("mean_lengths", "sampling")
        )
        life = stored("life_history", source="The data file")
        observed = Observations(
            lc.unit,
            self._lengths(sampling) if self.had_lengths else None,
            stored("series").astype(float).set_index("year").dropna(axis=1, how="all"),
            self._catch_and_indices(),
            doubts_left_open=" ".join(stored("status").get("reason_codes", ())).split(),
            constants=dict(zip(life["parameter"], life["value"], strict=True)),
            derived=values_in(stored("fitted_life")),
            detected=list(stored("detected").itertuples(index=False)),
            fleets=self._fleets() if self.settings.models.integrated else None,
        )
        observed.withheld = stored("mean_lengths", withheld=True)["year"].to_numpy(dtype=float)
        # Keep the notes on what was assumed in reading the files. Later steps test those
        # assumptions.
        notes = Notes(note for note in self._stored_notes if note.code in READERS_DOUBTS)
        return {
            "sample": Sample(observed, Lc(lc.lc, lc.rule, lc.bin_width), lc.sample_size),
            "means": means,
            "sampling": sampling if self.had_lengths else None,
            "notes": notes,
        }

    def _needs_raw_rows(self, note: Note) -> bool:
        """Return whether a note may depend on the raw rows or on a model that was left out."""
        return (
            note.topic in _TOPICS_OF_RAW_ROWS
            or (note.topic, note.level) == ("models", "note")
            or (self.had_lengths and note.code == "status_reverses")
            or (bool(self.left_out) and note.code in ("models_disagree", "models_differ_on_z"))
        )

    def with_stored_notes(self, notes: Notes) -> Notes:
        """Return rebuilt notes, with the stored ones in place of those that need raw rows."""
        made = (note for note in notes if not self._needs_raw_rows(note))
        return Notes([*filter(self._needs_raw_rows, self._stored_notes), *made])

    def _at_base_lc(self, name: str, results: Results) -> pd.DataFrame:
        """Return the rows of a what-if table that use the assessment's own Lc.

        Any other Lc needs the raw lengths. The remaining fits are numbered from 0 again, so that
        the stored and rebuilt tables match.
        """
        table, cases = results(name), results("what_if")
        if name == "what_if_settings":
            return table[(table["choice"] != "lc") | table["is_base"].astype(bool)]
        cases = cases[cases["lc"].isin(results("what_if", is_base=True)["lc"])]
        numbers = {fit: number for number, fit in enumerate(cases["fit"].dropna().unique())}
        if name == "what_if":
            return cases.assign(fit=cases["fit"].map(numbers))
        table = table[table["fit"].isin(numbers)]
        return table.assign(fit=table["fit"].map(numbers)).sort_values("fit", kind="stable")

    def comparable(self, name: str, rebuilt: Results) -> list[pd.DataFrame] | None:
        """Return [stored, rebuilt] for a table, cut to the parts that must be equal.

        Return None if no part can be checked, as when the table is itself an aggregate.
        """
        is_aggregate = any(name in TABLES_OF[rule] for rule in upstream("compute_mean_lengths"))
        if is_aggregate or (name == "indicators" and self.had_lengths):
            return None
        if name in TABLES_OF["vary_choices"]:
            return [self._at_base_lc(name, results) for results in (self.stored, rebuilt)]
        # An empty table with no `label` column may be one that only a left-out model fills.
        if self.left_out and rebuilt(name).empty and "label" not in rebuilt(name):
            return None
        not_refitted, tables = set(), []
        if self.left_out:
            not_refitted = {*self.stored("fits")["label"]} - {*rebuilt("fits")["label"]}
        for table in (self.stored(name), rebuilt(name)):
            table = table[~table.filter(_COLUMNS_NAMING_A_FIT).isin(not_refitted).any(axis=1)]
            if name == "notes":
                table = table.sort_values(["topic", "message"])
            elif name == "sensitivities" and self.had_lengths:
                table = table[~table["kind"].isin(["Lc", "weighting"])]
            elif name == "status":
                # The reason for an inconclusive status can quote a count of the fish longer than
                # Linf, which needs the raw lengths.
                table = table.assign(
                    reason=table["reason"].mask(table["status"] == "inconclusive", "")
                )
                if self.left_out:
                    del table["models_agree"]
            tables.append(table)
        return tables
