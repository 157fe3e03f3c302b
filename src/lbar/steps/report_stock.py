"""Rule report_stock: one stock's figures and report."""

from __future__ import annotations

from lbar.config.project import Config
from lbar.report.rendering import render
from lbar.report.stock import write_stock_page
from lbar.results import Layout
from lbar.steps.describing import appendix, report_paths


def report_stock(config: Config, key: str, layout: Layout) -> None:
    settings = config.stocks[key]
    shown = settings.model_dump(
        mode="json", exclude_defaults=True, exclude={"name", "life_history", "caveats"}
    )
    write_stock_page(
        layout.stock(key), config, key, appendix(config, layout, [("assess_stock", key)], shown)
    )
    render(layout.stock(key), report_paths(config, layout, key), config.renderer)
