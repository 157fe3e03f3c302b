"""Run Snakemake, and write an event line on stderr whenever a job starts or ends.

An event line is MARK followed by a JSON list, such as ["started", 7, "cod, fit models"].
lbar.cli.progress reads these lines to show progress. The events come from Snakemake's log records,
so they cover every rule, on this machine or on Slurm.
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
    """Return a label such as "cod, fit models", or "" for a target rule with no output."""
    names = [*dict(job["wildcards"]).values(), job["rule_name"].replace("_", " ")]
    return ", ".join(names) if job["output"] else ""


def _events(record: dict[str, Any]) -> Iterator[list[Any]]:
    """Yield the progress events in one of Snakemake's log records. Most records have none."""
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
    """Write a log record's events, and return False to hide Snakemake's table of job counts.

    This is a logging filter and not a handler, because Snakemake replaces its logger's handlers.
    """
    for event in _events(vars(record)):
        sys.stderr.write(f"{MARK}{json.dumps(event, default=str)}\n")
    return not hasattr(record, "stats")


if __name__ == "__main__":
    from snakemake.cli import main
    from snakemake.logging import logger

    # lbar.cli.launching decodes stderr as UTF-8, so this process and its workers must write UTF-8
    # whatever the system's encoding is.
    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")
    os.environ["PYTHONIOENCODING"] = "utf-8"
    if not DRY_RUN & {*sys.argv}:
        logger.addFilter(announce)
    main()
