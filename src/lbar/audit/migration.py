"""Convert a manifest that an earlier release wrote to the current format.

Only this file and config/migration.py, which converts a stock's settings, know the older formats.
"""

from lbar.audit.manifest import FORMAT_VERSION, Record
from lbar.config.loading import merge

# In format 1, one rule did a stock's whole assessment.
_RENAMED_RULES = {"assess_stock": "summarise_stock"}


def current_steps(manifest: Record) -> list[Record]:
    """Return a manifest's job records, with the current rule names and complete settings."""
    if manifest["format_version"] == FORMAT_VERSION:
        return manifest["steps"]
    return [
        {
            **step,
            "rule": _RENAMED_RULES.get(step["rule"], step["rule"]),
            # A job may now read settings that its old record lacks. Take those from the run's whole
            # config.
            "settings": merge(manifest["config"], step["settings"]),
        }
        for step in manifest["steps"]
    ]
