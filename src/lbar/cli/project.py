"""The commands that work on a project folder: check, schema, run, evaluate and simulate."""

from __future__ import annotations

import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lbar.cli.launching import run_snakemake
from lbar.cli.watched import DRY_RUN
from lbar.core import files
from lbar.core.wording import procedure_name
from lbar.errors import InputError, Problems
from lbar.results import STUDY_FOLDER, Layout, graph, read_table
from lbar.results.outcome import NOT_FITTED, aligned, main_report, print_status, tell

if TYPE_CHECKING:
    from lbar.config.project import Config

DEFAULT_CONFIG = Path("config/config.yaml")
SCHEMA = Path("config/schema.json")
SCHEMA_LINK = "# yaml-language-server: $schema={}"
ConfigOption = Annotated[Path, typer.Option("--config", help="The config file.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Cores to use. By default, all.")]
Mirror = Annotated[
    Path | None, typer.Option(help="A folder to look in before downloading a source.")
]
Slurm = Annotated[bool, typer.Option("--slurm", help="Submit the jobs to Slurm.")]


def _checked_config(path: Path, overrides: dict[str, Any], *, with_data: bool = False) -> Config:
    """Read a config, and raise InputError with all its problems if it has any.

    The data are checked too if `with_data` is set, or if the config has a problem or no stocks, so
    that one run lists every problem. If that check passes, its remarks are printed.
    """
    from lbar.config.loading import read_config

    problems = Problems()
    config = read_config([path], problems, overrides)
    if with_data or problems.messages or not config.stocks:
        from lbar.workflow.checking import check_project

        lines = check_project(config, problems)
        problems.raise_any()
        for line in lines:
            tell(line)
    return config


def _mirror_override(mirror: Path | None) -> dict[str, Any]:
    return {"mirror": str(mirror)} if mirror else {}


def check(config: ConfigOption = DEFAULT_CONFIG, mirror: Mirror = None) -> None:
    """Validate the config and the data, and list every problem. Fits nothing."""
    settings = _checked_config(config, _mirror_override(mirror), with_data=True)
    print(
        f"No problems in {config} or its data: {len(settings.stocks)} stock(s),"
        f" {len(settings.sources)} source(s)."
    )


def schema(
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = SCHEMA,
) -> None:
    """Write the config's JSON Schema, for editors. Do it again after upgrading lbar."""
    from lbar.config.schema import json_schema

    files.write_json(output, json_schema())
    print(f"Wrote {output}. A config beside it links to it with this first line:")
    print(SCHEMA_LINK.format(output.name))


def _tell_of_leftovers(layout: Layout) -> None:
    """Warn of edited tables, and of files from an earlier config, which would look current."""
    from lbar.audit.stored_run import StoredRun
    from lbar.audit.verify import edited_tables, extra_files

    finished = StoredRun(layout.root)
    is_confidential = finished.config.confidentiality.enabled
    if edited := edited_tables(finished):
        tell(
            f"Warning: {len(edited)} table(s) in {layout.root}, such as {edited[0]}, were changed "
            "after they were made, so what follows may be wrong. Run with --force."
        )
    if extras := extra_files(finished):
        tell(
            f"Note: {len(extras)} file(s) in {layout.root}, such as {extras[0]}, are not from this "
            "config and may be out of date. `lbar verify` lists them."
            + (" They may hold confidential data: share a bundle." if is_confidential else "")
        )


def run(
    context: typer.Context,
    config: ConfigOption = DEFAULT_CONFIG,
    cores: Cores = None,
    mirror: Mirror = None,
    force: Annotated[bool, typer.Option("--force", help="Rebuild everything.")] = False,
    slurm: Slurm = False,
    open_report: Annotated[
        bool, typer.Option("--open", help="Open the report in a browser.")
    ] = False,
) -> None:
    """Run the assessment in the current folder. Options after -- go to Snakemake."""
    overrides = _mirror_override(mirror)
    settings = _checked_config(config, overrides)
    layout = Layout(settings.results)
    options = ["--forceall", *context.args] if force else context.args
    run_snakemake("all", config, overrides, cores, options, on_slurm=slurm)
    is_current = layout.manifest.is_file() and not layout.stale.is_file()
    if is_current and not {*DRY_RUN, "--report"} & {*context.args}:
        _tell_of_leftovers(layout)
        code = print_status(layout, settings.complexes)
        if open_report and not webbrowser.open(main_report(layout).resolve().as_uri()):
            tell("Note: no browser could be started. Open the report yourself, or set BROWSER.")
        raise typer.Exit(code)


def simulate(
    context: typer.Context,
    config: Annotated[
        Path | None, typer.Option("--config", help="A config, for its seed and `study` keys.")
    ] = None,
    cores: Cores = None,
    replicates: Annotated[
        int | None, typer.Option(min=10, max=10**6, help="Replicates of each combination.")
    ] = None,
) -> None:
    """Repeat the catch-rate paper's simulation study. An interrupted one resumes."""
    from lbar.config.loading import load_config

    if config is None and not DEFAULT_CONFIG.is_file():
        config = files.WORK_FOLDER / "study.yaml"
        files.write_text(config, "format_version: 1\n")
    config = config or DEFAULT_CONFIG
    settings = load_config([config])
    overrides = {"study": {"replicates": replicates}} if replicates else {}
    run_snakemake("simulate", config, overrides, cores, context.args)
    print(f"Report: {Path(settings.results, STUDY_FOLDER, 'report.html')}")


_SCORE_HEADINGS = {
    "not_overfishing": "not overfishing",
    "low_biomass": "low biomass",
    "relative_yield": "yield",
    "catch_variation": "variation",
    "no_advice": "no advice",
}


def _print_scores(folder: Path) -> bool:
    """Print the scores of a stock's evaluation, and return whether there were any."""
    if reason := read_table(folder / "operating_models.csv")["reason"].iloc[0]:
        tell(f"{folder.name}: not evaluated. {reason}")
        return False
    scores = read_table(folder / "performance.csv").dropna(subset="value")
    cells = {(row.procedure, row.measure): f"{row.value:.0%}" for row in scores.itertuples()}
    rows = [
        [procedure_name(name), *(cells.get((name, measure), "-") for measure in _SCORE_HEADINGS)]
        for name in scores["procedure"].unique()
    ]
    print("\n" + aligned([[f"{folder.name} [simulated]", *_SCORE_HEADINGS.values()], *rows]))
    print(f"Report: {folder / 'report.html'}", flush=True)
    return True


def evaluate(
    context: typer.Context,
    config: ConfigOption = DEFAULT_CONFIG,
    cores: Cores = None,
    mirror: Mirror = None,
    stock: Annotated[
        list[str] | None, typer.Option(help="A stock's key. By default, all that have advice.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(min=4, max=10_000, help="Operating models for each stock.")
    ] = None,
    years: Annotated[int | None, typer.Option(min=2, max=100, help="Years of management.")] = None,
    slurm: Slurm = False,
) -> None:
    """Test the stocks' catch rules in closed loop. An interrupted evaluation resumes."""
    flags = {"stocks": stock, "replicates": replicates, "years": years}
    run_overrides = _mirror_override(mirror)
    evaluation_overrides = run_overrides | {
        "evaluation": {key: value for key, value in flags.items() if value}
    }
    settings = _checked_config(config, evaluation_overrides)
    keys = graph.evaluated_stocks(settings)
    if not keys:
        raise InputError("No stock has catch rules to test. Give one `advice: {rules: [acl]}`.")
    layout = Layout(settings.results)

    def make(target: str, overrides: dict[str, Any]) -> None:
        run_snakemake(target, config, overrides, cores, context.args, on_slurm=slurm)

    if DRY_RUN & {*context.args}:
        make("evaluate", evaluation_overrides)
        return
    # An evaluation refits any stock whose fits are out of date, which would leave existing reports
    # out of date. So those reports are updated first, and again afterwards if need be.
    has_reports = layout.manifest.is_file()
    if has_reports:
        make("all", run_overrides)
    make("evaluate", evaluation_overrides)
    if has_reports and layout.stale.is_file():
        make("all", run_overrides)
    was_scored = [_print_scores(layout.evaluation(key)) for key in keys]
    if not all(was_scored):
        raise typer.Exit(NOT_FITTED)
