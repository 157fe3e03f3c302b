"""Run Snakemake, with a line on stderr for each job that starts or ends. `progress` shows them.

They come from its log records, so they cover every rule, on this machine or on Slurm.
"""

import io
import json
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any

MARK = "\x1elbar "
DRY_RUN = {"-n", "--dry-run", "--dryrun"}


def _label(job: dict[str, Any]) -> str:
    """Name the stock, or whatever else the job is for, and its rule. A target has no label."""
    names = [*dict(job["wildcards"]).values(), job["rule_name"].replace("_", " ")]
    return ", ".join(names) if job["output"] else ""


def _events(record: dict[str, Any]) -> Iterator[list[Any]]:
    match str(record.get("event")):
        case "run_info" if "stats" in record:
            yield ["planned", record["stats"]["total"]]
        case "job_info":
            yield ["started", record["jobid"], _label(record)]
        case "job_finished":
            yield ["finished", record["job_id"]]
        case "job_error":
            yield ["failed", record["jobid"], record["log"]]
        case "group_error":
            yield from (
                ["failed", job["jobid"], [*job["log"], *record["aux_logs"]]]
                for job in record["job_error_info"]
            )


def announce(record: logging.LogRecord) -> bool:
    """Write a log record's events, and drop the table of job counts.

    This is a logging filter, because Snakemake replaces its handlers.
    """
    for event in _events(vars(record)):
        sys.stderr.write(f"{MARK}{json.dumps(event, default=str)}\n")
    return not hasattr(record, "stats")


if __name__ == "__main__":
    from snakemake.cli import main
    from snakemake.logging import logger

    # The launcher reads these lines, and the workers', as UTF-8 whatever the code page.
    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")
    os.environ["PYTHONIOENCODING"] = "utf-8"
    if not DRY_RUN & {*sys.argv}:
        logger.addFilter(announce)
    main()
