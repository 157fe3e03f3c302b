"""Rule report_complex: one complex's figures and report."""

from __future__ import annotations

from lbar.config.project import Config
from lbar.report.complex import write_complex_page
from lbar.report.rendering import render
from lbar.results import Layout
from lbar.steps.describing import appendix, report_paths


def report_complex(config: Config, key: str, layout: Layout) -> None:
    shown = config.complexes[key].model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    write_complex_page(
        layout.complex(key), config, key, appendix(config, layout, [("fit_complex", key)], shown)
    )
    render(layout.complex(key), report_paths(config, layout, key), config.renderer)
