"""Bring a manifest that an earlier release stored to today's form.

No other code knows what earlier releases wrote, except config/migration.py for a stock's settings.
"""

from lbar.audit.manifest import FORMAT_VERSION, Record
from lbar.config.loading import merge

# In format 1, one rule did a stock's whole assessment.
_RENAMED_RULES = {"assess_stock": "summarise_stock"}


def current_steps(manifest: Record) -> list[Record]:
    """Return a manifest's jobs as today's rules would have recorded them."""
    if manifest["format_version"] == FORMAT_VERSION:
        return manifest["steps"]
    return [
        {
            **step,
            "rule": _RENAMED_RULES.get(step["rule"], step["rule"]),
            # A job may now be given keys that it was not given then. The run's config has them.
            "settings": merge(manifest["config"], step["settings"]),
        }
        for step in manifest["steps"]
    ]
