"""Bring a manifest that an earlier release stored to today's form.

No other code knows what earlier releases wrote, except config/migration.py for a stock's settings.
"""

from lbar.audit.manifest import FORMAT_VERSION, Record
from lbar.config.loading import merge


def migrate_manifest(stored: Record) -> Record:
    """Return the manifest with its jobs as today's rules would have recorded them."""
    if stored["format_version"] == FORMAT_VERSION:
        return stored
    return stored | {"steps": [_migrate_step(step, stored["config"]) for step in stored["steps"]]}


def _migrate_step(step: Record, config: Record) -> Record:
    """Migrate a job's record from format 1."""
    rule = step["rule"]
    if rule == "assess_stock":
        # One rule once did a stock's whole assessment.
        rule = "summarise_stock"
    # A job may now be given keys that it was not given then. The run's config has them.
    return step | {"rule": rule, "settings": merge(config, step["settings"])}
