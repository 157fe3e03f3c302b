"""Length-based assessment of data-limited fish stocks."""

import importlib
from typing import Any

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the commands start without the scientific libraries.
    if name == "assess":
        return importlib.import_module("lbar.workflow.assess").assess
    raise AttributeError(f"module 'lbar' has no attribute {name!r}")
