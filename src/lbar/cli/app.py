"""List the commands of `lbar`, and turn errors into messages and exit statuses."""

import io
import sys
from errno import ENAMETOOLONG
from typing import Annotated

import typer

import lbar
from lbar.cli import audit, data, init, life_history, project
from lbar.core.environment import settle_environment
from lbar.errors import CannotFitError, InputError, RenderError, lacking
from lbar.results.outcome import BAD_INPUT, FAILED, stop

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# The help lists the commands in this order.
app.command()(init.init)
app.command()(project.check)
# These pass any options after -- to Snakemake.
for launcher in (project.run, project.evaluate, project.simulate):
    app.command(context_settings={"allow_extra_args": True})(launcher)
for command in (
    data.inspect,
    data.means,
    data.series,
    data.fit,
    data.fit_complex,
    life_history.life_history,
    life_history.spr,
    project.schema,
    audit.verify,
    audit.diff,
    audit.bundle,
):
    app.command()(command)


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
    """Run the command line, and report expected errors without a traceback."""
    settle_environment()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="lbar")
    except (InputError, CannotFitError) as error:
        stop(error.problems)
    except (OSError, MemoryError, RenderError) as error:
        is_too_big = isinstance(error, MemoryError) or getattr(error, "errno", 0) == ENAMETOOLONG
        stop([lacking(error) or str(error)], BAD_INPUT if is_too_big else FAILED)
