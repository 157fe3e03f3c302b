"""Commands that work on a project folder."""

from __future__ import annotations

import json
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lbar import files
from lbar.cli.launching import snakemake
from lbar.cli.watched import DRY_RUN
from lbar.errors import Problems
from lbar.outcome import main_report, print_status, tell
from lbar.results import STUDY_FOLDER, Layout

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


def checked_config(
    path: Path, overrides: dict[str, Any], *, with_data: bool
) -> tuple[Config, list[str]]:
    """A config with any problem has its data checked too, so that one run lists everything."""
    from lbar.config.loading import read_config

    problems, lines = Problems(), []
    config = read_config([path], problems, overrides)
    if with_data or problems.found or not config.stocks:
        from lbar.steps.checking import check_project

        lines = check_project(config, problems)
    problems.raise_any()
    return config, lines


def check(config: ConfigOption = DEFAULT_CONFIG, mirror: Mirror = None) -> None:
    """Validate the config and the data, and list every problem. Fits nothing."""
    settings, lines = checked_config(
        config, {"mirror": str(mirror)} if mirror else {}, with_data=True
    )
    for line in lines:
        tell(line)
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


def as_overrides(**values: Any) -> list[str]:
    given = [f"{key}={json.dumps(value)}" for key, value in values.items() if value]
    return ["--config", *given] if given else []


def _tell_of_leftovers(layout: Layout) -> None:
    """An edited table, or a report since dropped from the config, would look current."""
    from lbar.provenance.run import open_run
    from lbar.provenance.verify import edited_tables, extra_files

    with open_run(layout.root) as finished:
        extras = [finding.path for finding in extra_files(finished)]
        edited = edited_tables(finished)
        is_confidential = finished.manifest["config"]["confidentiality"]["enabled"]
    if edited:
        tell(
            f"Warning: {len(edited)} table(s) in {layout.root}, such as {edited[0]}, were changed "
            "after they were made, so what follows may be wrong. Run with --force."
        )
    if extras:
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
    settings, _ = checked_config(config, {"mirror": str(mirror)} if mirror else {}, with_data=False)
    extra = [*as_overrides(mirror=mirror and str(mirror)), *(["--forceall"] if force else [])]
    layout = Layout(Path(settings.results))
    if code := snakemake("all", config, cores, [*extra, *context.args], on_slurm=slurm):
        raise typer.Exit(code)
    is_current = layout.manifest.is_file() and not layout.stale.is_file()
    if is_current and not {*DRY_RUN, "--report"} & {*context.args}:
        _tell_of_leftovers(layout)
        code = print_status(layout, list(settings.complexes))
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
    extra = as_overrides(study=replicates and {"replicates": replicates})
    if code := snakemake("simulate", config, cores, [*extra, *context.args]):
        raise typer.Exit(code)
    print(f"Report: {Path(settings.results, STUDY_FOLDER, 'report.html')}")
