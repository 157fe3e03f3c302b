"""`lbar evaluate`: the catch rules in closed loop."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from lbar.cli import project
from lbar.cli.launching import snakemake
from lbar.cli.watched import DRY_RUN
from lbar.errors import InputError
from lbar.outcome import NOT_FITTED, aligned, tell
from lbar.results import Layout, read_table
from lbar.wording import procedure_name

_SHOWN = {
    "not_overfishing": "not overfishing",
    "low_biomass": "low biomass",
    "relative_yield": "yield",
    "catch_variation": "variation",
    "no_advice": "no advice",
}


def _print_scores(folder: Path) -> bool:
    """Returns whether there were any."""
    if reason := read_table(folder / "operating_models.csv")["reason"].iloc[0]:
        tell(f"{folder.name}: not evaluated. {reason}")
        return False
    scores = read_table(folder / "performance.csv").dropna(subset="value")
    cells = {(p, m): f"{value:.0%}" for p, m, value, _ in scores.itertuples(index=False)}
    rows = [
        [procedure_name(name), *(cells.get((name, measure), "-") for measure in _SHOWN)]
        for name in scores["procedure"].unique()
    ]
    print("\n" + aligned([[f"{folder.name} [simulated]", *_SHOWN.values()], *rows]))
    print(f"Report: {folder / 'report.html'}", flush=True)
    return True


def evaluate(
    context: typer.Context,
    config: project.ConfigOption = project.DEFAULT_CONFIG,
    cores: project.Cores = None,
    mirror: project.Mirror = None,
    stock: Annotated[
        list[str] | None, typer.Option(help="A stock's key. By default, all that have advice.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(min=4, max=10_000, help="Operating models for each stock.")
    ] = None,
    years: Annotated[int | None, typer.Option(min=2, max=100, help="Years of management.")] = None,
    slurm: project.Slurm = False,
) -> None:
    """Test the stocks' catch rules in closed loop. An interrupted evaluation resumes."""
    from lbar.provenance.plan import evaluated

    asked = {"stocks": stock, "replicates": replicates, "years": years}
    of_run = {"mirror": str(mirror)} if mirror else {}
    overrides = of_run | {"evaluation": {key: value for key, value in asked.items() if value}}
    settings, _ = project.checked_config(config, overrides, with_data=False)
    if not (keys := evaluated(settings)):
        raise InputError("No stock has catch rules to test. Give one `advice: {rules: [acl]}`.")
    layout, is_dry = Layout(Path(settings.results)), bool(DRY_RUN & {*context.args})

    def make(target: str, given: dict[str, Any]) -> None:
        flags = [*project.as_overrides(**given), *context.args]
        if code := snakemake(target, config, cores, flags, on_slurm=slurm):
            raise typer.Exit(code)

    # The loop brings the fits up to date, which would leave any reports behind them.
    if has_reports := layout.manifest.is_file() and not is_dry:
        make("all", of_run)
    make("evaluate", overrides)
    if has_reports and layout.stale.is_file():
        make("all", of_run)
    if not is_dry and False in [_print_scores(layout.evaluation(key)) for key in keys]:
        raise typer.Exit(NOT_FITTED)
