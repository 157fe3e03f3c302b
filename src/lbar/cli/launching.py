"""Start Snakemake on the packaged workflow."""

import contextlib
import itertools
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lbar import resources
from lbar.cli.watched import DRY_RUN
from lbar.core import files
from lbar.errors import DISK_IS_FULL, says_disk_is_full
from lbar.results.outcome import CONFIG_VARIABLE, FAILED, stop

# --nolock is used because Snakemake's locks remain after a run is killed. lbar takes its own locks,
# which are released when the process ends.
_FIXED_OPTIONS = (
    "--nolock --rerun-incomplete --keep-going --scheduler greedy --strict-dag-evaluation functions"
)
_TRACEBACK = ("Traceback (most", "--- Logging error", "Exception in thread", "Exception ignored")
# Routine lines of Snakemake's output, which are not shown. Its log in .snakemake/log has them.
_CHATTER = re.compile(
    r"Assuming unrestricted|Building DAG|Using shell|Provided cores|Rules claiming|Conda"
    r" environments"
    r"|RuleException:|CalledProcessError in file|Command '.*LBAR_CLIENT"
    r"|Select jobs|Execute \d|Finished jobid|Complete log|Elapsed time|\[\w{3} \w{3} .*\]$"
    r"|\d+ of \d+ steps|Group jobs: inactive|$"
)


def _relay(lines: Iterable[str], say: Callable[[str], None]) -> bool:
    """Pass Snakemake's output to `say`, and return whether it reported a full disk.

    Routine lines are dropped, and so are the tracebacks that a full disk causes.
    """
    # Hold back all output from the first traceback on, until it is known whether the disk is full.
    delayed = ""
    for line in itertools.filterfalse(_CHATTER.match, lines):
        if delayed or line.startswith(_TRACEBACK) or says_disk_is_full(line):
            delayed += line
        else:
            say(line)
    if says_disk_is_full(delayed):
        return True
    say(delayed)
    return False


def run_snakemake(
    target: str,
    config: Path,
    overrides: Mapping[str, Any],
    cores: int | None,
    options: Sequence[str],
    *,
    on_slurm: bool = False,
) -> None:
    """Make a target of the workflow, and exit with Snakemake's status if that fails.

    `overrides` are config settings from the command line. `options` go to Snakemake unchanged.
    """
    from lbar.cli.progress import display

    # -P stops Python from importing a file in the project folder in place of a real module.
    command = [sys.executable, "-P", "-m", "lbar.cli.watched", target]
    command += ["--snakefile", str(resources.SNAKEFILE), "--cores", str(cores or "all")]
    command += _FIXED_OPTIONS.split()
    if on_slurm:
        command += ["--profile", str(resources.WORKFLOW / "profiles" / "slurm")]
    if settings := [f"{key}={json.dumps(value)}" for key, value in overrides.items() if value]:
        command += ["--config", *settings]
    with contextlib.ExitStack() as stack:
        if not DRY_RUN & {*options}:
            command += ["--quiet", "host", "reason", "rules"]
            # The workflow takes the "run" lock only after planning its jobs. This second lock stops
            # another `lbar` from planning while this run is changing the files.
            stack.enter_context(files.take_lock("launch"))
            # Refuse at once if a Snakemake that was started by hand is working here.
            with files.take_lock("run"):
                pass
        process = subprocess.Popen(
            [*command, *options],
            env=os.environ | {CONFIG_VARIABLE: str(config.absolute())},
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        with process, contextlib.closing(display()) as progress:
            is_disk_full = _relay(progress.follow(process.stderr or ()), progress.say)
    if is_disk_full:
        stop([DISK_IS_FULL], FAILED)
    if process.returncode:
        sys.exit(process.returncode)
