"""Start Snakemake on the packaged workflow."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from lbar import resources
from lbar.cli.watched import DRY_RUN
from lbar.core import files
from lbar.errors import DISK_IS_FULL, says_disk_is_full
from lbar.results.outcome import FAILED, LAUNCHED, print_problems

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
    """Pass on what Snakemake says, less its tracebacks on a full disk. Returns whether it was."""
    held: list[str] = []
    for line in (line for line in lines if not _CHATTER.match(line)):
        if held or line.startswith(_TRACEBACK) or says_disk_is_full(line):
            held.append(line)
        else:
            say(line)
    if not (is_full := says_disk_is_full("".join(held))):
        say("".join(held))
    return is_full


def snakemake(
    target: str,
    config: Path,
    cores: int | None,
    extra: Sequence[str] = (),
    *,
    on_slurm: bool = False,
) -> int:
    """The locks die with their processes, so a killed run needs no unlocking."""
    from lbar.cli.progress import display

    is_dry = bool(DRY_RUN & {*extra})
    # Without -P, a file in the project could pass for one of Python's modules.
    command = [sys.executable, "-P", "-m", "lbar.cli.watched", target]
    command += ["--snakefile", str(resources.SNAKEFILE), "--cores", str(cores or "all")]
    command += ["--nolock", "--rerun-incomplete", "--keep-going", "--scheduler", "greedy"]
    command += ["--strict-dag-evaluation", "functions"]
    command += ["--profile", str(resources.WORKFLOW / "profiles" / "slurm")] * on_slurm
    with contextlib.ExitStack() as stack:
        if not is_dry:
            command += ["--quiet", "host", "reason", "rules"]
            # The workflow locks only once it has planned, and plans go wrong on changing files.
            stack.enter_context(files.take_lock("launch"))
            with files.take_lock("run"):
                pass
        process = subprocess.Popen(
            [*command, *extra],
            env=os.environ | {LAUNCHED: str(config.absolute())},
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        lines = stack.enter_context(process).stderr or ()
        shown = stack.enter_context(contextlib.closing(display()))
        is_full = _relay(shown.follow(lines), shown.say)
    if is_full:
        print_problems([DISK_IS_FULL])
    return FAILED if is_full else process.returncode
