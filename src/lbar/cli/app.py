"""List the commands of `lbar`, and turn errors into messages and exit statuses."""

from __future__ import annotations

import io
import sys
from errno import ENAMETOOLONG
from typing import Annotated

import typer

import lbar
from lbar.cli import audit, data, init, life_history, project
from lbar.core.environment import settle_environment
from lbar.errors import CannotFitError, InputError, RenderError, lacking
from lbar.results.outcome import BAD_INPUT, FAILED, print_problems, tell

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(init.init)
app.command()(project.check)
# These pass any options after -- to Snakemake.
for command in (project.run, project.evaluate, project.simulate):
    app.command(context_settings={"allow_extra_args": True})(command)
app.command()(data.inspect)
app.command()(data.means)
app.command()(data.series)
app.command()(data.fit)
app.command()(data.fit_complex)
app.command()(life_history.life_history)
app.command()(life_history.spr)
app.command()(project.schema)
app.command()(audit.verify)
app.command()(audit.diff)
app.command()(audit.bundle)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Assess data-limited fish stocks from lengths.

    Exit status: 0 done; 1 failed, or did not verify; 2 bad input; 3 a stock has no result.
    """
    if version:
        print(f"lbar {lbar.__version__}")
        raise typer.Exit


def main() -> None:
    settle_environment()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="lbar")
    except (InputError, CannotFitError) as error:
        print_problems(getattr(error, "problems", [str(error)]))
        sys.exit(BAD_INPUT)
    except (OSError, MemoryError, RenderError) as error:
        tell(f"Error: {lacking(error) or error}")
        is_too_big = isinstance(error, MemoryError) or getattr(error, "errno", 0) == ENAMETOOLONG
        sys.exit(BAD_INPUT if is_too_big else FAILED)
