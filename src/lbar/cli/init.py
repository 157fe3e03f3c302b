"""`lbar init` makes a new project, for the example or for the user's own files."""
# ruff: noqa: B008

import contextlib
import json
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import typer

from lbar.cli.options import (
    AgedFishFlags,
    LifeFlags,
    ProjectFlags,
    ReadingFlags,
    StockFlags,
    argument,
    option,
    with_flags,
)
from lbar.cli.project import DEFAULT_CONFIG, SCHEMA, SCHEMA_LINK
from lbar.core.files import write_text
from lbar.errors import InputError
from lbar.resources import ROOT
from lbar.results.outcome import printable, tell

_REFERENCE, _SNAKEFILE, _IGNORE = map(Path, ("config/README.md", "Snakefile", ".gitignore"))
_INCLUDE = """\
from lbar.resources import SNAKEFILE


include: SNAKEFILE


rule assessment:
    default_target: True
    input:
        rules.all.input,
"""
# Lines for the project's .gitignore. _PRIVATE is added when the data are the user's own.
_GENERATED = "/results/\n/.lbar/\n/.snakemake/\n/confidentiality.key\n"
_PRIVATE = "# Remove the next line if the data may be shared.\n/data/\n"


def _refuse_to_overwrite(folder: Path, names: Iterable[Path]) -> None:
    for name in names:
        path = folder / name
        for parent in filter(Path.is_file, path.parents):
            raise InputError(f"{parent} is a file. Give a folder.")
        if path.exists():
            raise InputError(
                f"{folder} already has {name}, and nothing was changed. Choose another folder."
            )


def _write_project(folder: Path, contents: dict[Path, Any], ignored: str) -> None:
    """Write a project's files, and remove whatever was made if any step fails.

    `contents` maps each path within `folder` to a file to copy or to text to write. The standard
    files, such as the Snakefile, are added to that dict. `ignored` is the text of .gitignore, which
    is written only if the folder has none.
    """
    from lbar.config.schema import json_schema

    contents[SCHEMA] = json.dumps(json_schema(), indent=2, ensure_ascii=False) + "\n"
    contents |= {_SNAKEFILE: _INCLUDE, _REFERENCE: ROOT / _REFERENCE}
    if not (folder / _IGNORE).exists():
        contents[_IGNORE] = ignored
    _refuse_to_overwrite(folder, contents)
    with contextlib.ExitStack() as undo:
        for name, content in contents.items():
            path = folder / name
            for parent in reversed(path.parents):
                if not parent.exists():
                    parent.mkdir()
                    undo.callback(parent.rmdir)
            undo.callback(path.unlink, missing_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, path)
            else:
                write_text(path, content)
        undo.pop_all()


@with_flags(LifeFlags, ProjectFlags, StockFlags, ReadingFlags, AgedFishFlags)
def init(
    folder: Path = argument("The new project's folder."),
    more: list[Path] | None = typer.Argument(None, hidden=True, metavar="FILE"),
    files: list[Path] | None = option(
        "Your lengths, then any catch, index, effort or aged fish.",
        None,
        "--from",
        metavar="FILE...",
    ),
    **flags: Any,
) -> None:
    """Start a project: for your own files with --from, and otherwise for the example.

    In a terminal it asks for what is missing. --unit is the unit of the lengths that you give
    here, and of any file that does not state its own.
    """
    if not files:
        if more or any(flags.values()):
            raise InputError.of("files_need_from")
        names = DEFAULT_CONFIG, *(path.relative_to(ROOT) for path in sorted(ROOT.glob("data/*")))
        _write_project(folder, {name: ROOT / name for name in names}, _GENERATED)
        print(
            f"Made a project in {folder}. Go there and run `lbar run`; then edit {DEFAULT_CONFIG}."
        )
        return

    from lbar.drafting.config_text import WIDTH, yaml_lines
    from lbar.drafting.planning import plan_project

    # Check for existing files first, so that the user does not answer questions for nothing.
    _refuse_to_overwrite(folder, (DEFAULT_CONFIG, _REFERENCE, SCHEMA, _SNAKEFILE))
    is_terminal = sys.stdin.isatty() and sys.stderr.isatty()
    plan = plan_project(folder, files + (more or []), flags, can_ask=is_terminal)
    config = "\n".join([SCHEMA_LINK.format(SCHEMA.name), *yaml_lines(plan.config, set()), ""])
    _write_project(folder, plan.copies | {DEFAULT_CONFIG: config}, _GENERATED + _PRIVATE)
    print(f"\n{plan.summary}\n", flush=True)
    for note in plan.notes:
        tell(textwrap.fill(f"Note: {note}", WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    go_there = "" if folder.resolve() == Path.cwd() else f"cd {shlex.quote(str(folder))} && "
    print(printable(f"Made {folder / DEFAULT_CONFIG}. Next: {go_there}lbar run"))
