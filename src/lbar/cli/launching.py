"""Start Snakemake on the packaged workflow."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from lbar import resources
from lbar.outcome import LAUNCHED

# Snakemake's own log, under .snakemake/log, keeps these lines.
_CHATTER = re.compile(
    r"Assuming unrestricted|Building DAG|Using shell|Provided cores|Rules claiming|Conda"
    r" environments"
    r"|RuleException:|CalledProcessError in file|Command '.*LBAR_CLIENT"
    r"|Select jobs|Execute \d|Finished jobid|Complete log|Elapsed time|\[\w{3} \w{3} .*\]$"
)


def snakemake(
    target: str,
    config: Path,
    cores: int | None,
    extra: Sequence[str] = (),
    folder: Path | None = None,
) -> int:
    """The workflow holds its own lock, which dies with it, so a killed run needs no unlocking."""
    command = [sys.executable, "-m", "snakemake", target, "--snakefile", str(resources.SNAKEFILE)]
    command += ["--configfile", str(config.absolute()), "--cores", str(cores or "all")]
    command += ["--nolock", "--rerun-incomplete", "--keep-going", "--scheduler", "greedy"]
    command += ["--strict-dag-evaluation", "functions"]
    command += ["--quiet", "host", "reason", "rules"] if not {"-n", "--dry-run"} & {*extra} else []
    with subprocess.Popen(
        [*command, *extra],
        cwd=folder,
        env=os.environ | {LAUNCHED: "1"},
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        for line in process.stderr or ():
            if not _CHATTER.match(line):
                print(line, end="", file=sys.stderr, flush=True)
    return process.returncode
