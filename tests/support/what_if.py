"""Real runs to set beside a report's other choices."""

from pathlib import Path

import yaml

import lbar
from lbar.config.loading import merge

NO_DIAGNOSTICS = {
    "diagnostics": {"change_test": 0, "peels": 0, "lc": [], "growth": [], "m_factors": []}
}


def real_run(edit):
    """The tables of stock `a`, from the current project's config with this edit."""
    content = yaml.safe_load(Path("config/config.yaml").read_text(encoding="utf-8"))
    return lbar.assess(merge(content, edit)).stocks["a"].tables
