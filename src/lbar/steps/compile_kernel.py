"""Rule compile_kernel: fill the cache of compiled code once, before jobs that would each do it."""

from __future__ import annotations

import numpy as np

from lbar import files
from lbar.config.project import Config
from lbar.models import Stock, fit_ml
from lbar.results import Layout


def compile_kernel(config: Config, key: str, layout: Layout) -> None:
    fit_ml(Stock(np.arange(4.0), np.array([50, 52, 51, 53.0]), linf=100, k=0.2, lc=30))
    files.write_text(files.WORK_FOLDER / "compiled", "")
