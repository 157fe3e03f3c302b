"""A fault of lbar's own in one stock's stage. That stock gets no status, and the others go on."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from lbar.config.project import Config
from lbar.errors import InputError, lacking
from lbar.messages.notes import Note, Notes
from lbar.results import Tables
from lbar.results.topics import BREAKDOWN

Value = TypeVar("Value")


@dataclass(frozen=True)
class Breakdown:
    """It stands in for the value of the stage that failed, and of each that follows."""

    key: str
    stage: str
    error: str
    notes: Notes = field(default_factory=Notes)

    @property
    def reason(self) -> str:
        return (
            f"lbar itself failed in {self.stage} ({self.error}). That is a fault in lbar, not in"
            " the data; please report it, with the traceback in the log."
        )

    def tables(self, rule: str, config: Config) -> Tables:
        """A rule's tables, empty but for the reason."""
        tables, settings = Tables(rule), config.stocks[self.key]
        if rule == self.stage == "vary_choices":
            tables.add("what_if", is_base=True, reason=self.reason)
        if rule == "summarise_stock":
            tables.add_rows("notes", [Note("warning", BREAKDOWN, self.reason, BREAKDOWN)])
            tables.add(
                "status",
                stock=self.key,
                name=settings.name or self.key,
                status="not fitted",
                reason=self.reason,
                reason_codes=BREAKDOWN,
                unit=settings.unit,
                target_spr=settings.status.target_spr,
                warnings=1,
                simulated=any(config.sources[use.source].simulated for use in settings.sources),
            )
        return tables


def attempt(key: str, stage: str, work: Callable[[], Value]) -> Value | Breakdown:
    """Bad input, and a want of disk or memory, still stop the run: they can be put right."""
    try:
        return work()
    except (InputError, OSError):
        raise
    except Exception as error:
        if lacking(error):
            raise
        logging.getLogger("lbar").exception("%s failed for %s.", stage, key)
        # Only the log has the error's text, which could quote confidential data.
        return Breakdown(key, stage, type(error).__name__)
