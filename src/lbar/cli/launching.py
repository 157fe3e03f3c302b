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

# Snakemake's locks would outlive a killed run. lbar's own die with their processes.
_FIXED_OPTIONS = (
    "--nolock --rerun-incomplete --keep-going --scheduler greedy --strict-dag-evaluation functions"
)
_TRACEBACK = ("Traceback (most", "--- Logging error", "Exception in thread", "Exception ignored")
# Snakemake's own log, under .snakemake/log, keeps these lines.
_CHATTER = re.compile(
    r"Assuming unrestricted|Building DAG|Using shell|Provided cores|Rules claiming|Conda"
    r" environments"
    r"|RuleException:|CalledProcessError in file|Command '.*LBAR_CLIENT"
    r"|Select jobs|Execute \d|Finished jobid|Complete log|Elapsed time|\[\w{3} \w{3} .*\]$"
    r"|\d+ of \d+ steps|Group jobs: inactive|$"
)


def _relay(lines: Iterable[str], say: Callable[[str], None]) -> bool:
    """Pass on what Snakemake says, but no tracebacks of a full disk. Return whether it is full."""
    # From the first traceback on, everything waits until the cause is known.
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
    """Make a target of the workflow, and exit with Snakemake's status if that fails."""
    from lbar.cli.progress import display

    # Without -P, a file in the project could pass for one of Python's modules.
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
            # The workflow locks only once it has planned, and plans go wrong on changing files.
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
