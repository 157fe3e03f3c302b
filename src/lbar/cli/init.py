"""`lbar init`: a new project, for the example or for the user's own files."""

from __future__ import annotations

import contextlib
import json
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from lbar import resources
from lbar.cli.project import DEFAULT_CONFIG, SCHEMA, SCHEMA_LINK
from lbar.core import files
from lbar.drafting.options import Choosing, Describing, ReadingFlags, Staging, with_groups
from lbar.errors import InputError
from lbar.results.outcome import printable, tell

_KEYS, _SNAKEFILE, _IGNORE = Path("config/README.md"), Path("Snakefile"), Path(".gitignore")
_INCLUDE = """\
from lbar.resources import SNAKEFILE


include: SNAKEFILE


rule assessment:
    default_target: True
    input:
        rules.all.input,
"""
_GENERATED = "/results/\n/.lbar/\n/.snakemake/\n/confidentiality.key\n"
_PRIVATE = "# Remove the next line if the data may be shared.\n/data/\n"


def _require_room(folder: Path, names: Iterable[Path]) -> None:
    for path in (folder / name for name in names):
        if blocker := next((one for one in path.parents if one.is_file()), None):
            raise InputError(f"{blocker} is a file. Give a folder.")
        if path.exists():
            raise InputError(
                f"{folder} already has {path.relative_to(folder)}, and nothing was changed. Choose "
                "another folder."
            )


def _make(folder: Path, own: dict[Path, Path | str], ignored: str) -> None:
    """Copy each path and write each text. If that fails, take away what was made."""
    from lbar.config.schema import json_schema

    schema = json.dumps(json_schema(), indent=2, ensure_ascii=False) + "\n"
    contents = {**own, SCHEMA: schema, _SNAKEFILE: _INCLUDE}
    contents[_KEYS] = resources.ROOT / _KEYS
    contents |= {} if (folder / _IGNORE).exists() else {_IGNORE: ignored}
    _require_room(folder, contents)
    with contextlib.ExitStack() as undo:
        for name, content in contents.items():
            for parent in reversed((path := folder / name).parents):
                if not parent.exists():
                    parent.mkdir()
                    undo.callback(parent.rmdir)
            undo.callback(path.unlink, missing_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, path)
            else:
                files.write_text(path, content)
        undo.pop_all()


@with_groups
def init(
    folder: Annotated[Path, typer.Argument(help="The new project's folder.")],
    describing: Describing,
    choosing: Choosing,
    reading: ReadingFlags,
    staging: Staging,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
    own: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="FILE...",
            help="Your lengths, then any catch, index, effort or aged fish.",
        ),
    ] = None,
) -> None:
    """Start a project: for your own files with --from, and otherwise for the example.

    In a terminal it asks for what is missing. --unit is the unit of the lengths that you give
    here, and of any file that does not state its own.
    """
    if not own:
        if more or (describing, choosing, reading) != (Describing(), Choosing(), ReadingFlags()):
            raise InputError("Name your files after --from: lbar init DIR --from FILE...")
        data = (Path("data", one.name) for one in sorted((resources.ROOT / "data").iterdir()))
        _make(folder, {name: resources.ROOT / name for name in (DEFAULT_CONFIG, *data)}, _GENERATED)
        print(
            f"Made a project in {folder}. Go there and run `lbar run`; then edit {DEFAULT_CONFIG}."
        )
        return

    from lbar.drafting.draft import WIDTH, text_of
    from lbar.drafting.planning import plan_project
    from lbar.drafting.request import request_of

    # Before any question, so that no answer is wasted.
    _require_room(folder, (DEFAULT_CONFIG, _KEYS, SCHEMA, _SNAKEFILE))
    request = request_of(folder, [*own, *(more or [])], describing, choosing, reading, staging)
    plan = plan_project(request, can_ask=sys.stdin.isatty() and sys.stderr.isatty())
    config = f"{SCHEMA_LINK.format(SCHEMA.name)}\n{text_of(plan.config)}"
    _make(folder, {**plan.copies, DEFAULT_CONFIG: config}, _GENERATED + _PRIVATE)
    print(f"\n{plan.summary}\n", flush=True)
    for note in plan.notes:
        tell(textwrap.fill(f"Note: {note}", WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    going = "" if folder.resolve() == Path.cwd() else f"cd {shlex.quote(str(folder))} && "
    print(printable(f"Made {folder / DEFAULT_CONFIG}. Next: {going}lbar run"))
