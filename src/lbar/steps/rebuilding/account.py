"""What a rebuild has found, and what it has and has not checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from lbar.errors import lacking
from lbar.provenance.verify import Finding

DIFFERS, FAILED = "differs on rebuilding", "could not be rebuilt"


@dataclass
class Rebuilt:
    """The keys of what was rebuilt, by how. `names` are the files that are accounted for."""

    findings: list[Finding] = field(default_factory=list)
    from_data: list[str] = field(default_factory=list)
    from_aggregates: list[str] = field(default_factory=list)
    reports: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)

    def compare(self, name: str, difference: Callable[[], str]) -> None:
        try:
            found = difference()
        except Exception as error:
            if lacking(error):
                raise
            found = "it is missing" if isinstance(error, FileNotFoundError) else "it is unreadable"
        self.names.append(name)
        self.findings += [Finding(DIFFERS, name, found)] if found else []
