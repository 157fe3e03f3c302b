"""Bring a config that an earlier release stored to today's form."""

from typing import Any


def migrate_config(content: Any) -> Any:
    """Return the config without `models.integrated.ensemble`, which no longer exists."""
    if not isinstance(content, dict):
        return content
    migrated = {key: migrate_config(value) for key, value in content.items()}
    if isinstance(migrated.get("integrated"), dict):
        migrated["integrated"].pop("ensemble", None)
    return migrated
