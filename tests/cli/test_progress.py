"""What a run shows as it goes, from the records that Snakemake logs."""

import io
import logging

from rich.console import Console
from snakemake_interface_logger_plugins.common import LogEvent

from lbar.cli.launching import _relay
from lbar.cli.progress import Bar, Lines
from lbar.cli.watched import announce


def started(number, rule, key):
    job = {"jobid": number, "rule_name": rule, "wildcards": {"key": key}, "output": ["x"]}
    return {"event": LogEvent.JOB_INFO, **job}


def announced(capsys):
    """A Slurm run, of a rule that lbar does not have, in which one group fails."""
    failed = {"jobid": 2, "log": ["hake.log"]}
    for record in (
        {"event": LogEvent.RUN_INFO, "stats": {"count_teeth": 2, "total": 3}},
        started(1, "count_teeth", "cod"),
        started(2, "count_teeth", "hake"),
        {"event": LogEvent.JOB_FINISHED, "job_id": 1},
        {"event": LogEvent.GROUP_ERROR, "job_error_info": [failed], "aux_logs": ["slurm.log"]},
        {"event": LogEvent.JOB_ERROR, **failed},
    ):
        announce(logging.makeLogRecord(record))
    lines = capsys.readouterr().err.split("\n")
    return [f"{line}\n" for line in (*lines, "1 of 3 steps (33%) done", "Error: [red] is bad.")]


def test_plain_lines_name_the_stock_the_stage_and_what_failed(capsys):
    shown = Lines()
    _relay(shown.follow(announced(capsys)), shown.say)
    assert capsys.readouterr().err.splitlines() == [
        "1 of 3 steps: cod, count teeth",
        "Failed: hake, count teeth. See hake.log and slurm.log.",
        "Error: [red] is bad.",
    ]


def test_the_bar_names_what_is_running_and_lets_errors_through(capsys):
    screen = io.StringIO()
    shown = Bar(Console(file=screen, force_terminal=True, force_interactive=True, width=90))
    _relay(shown.follow(announced(capsys)), shown.say)
    shown.close()
    for text in ("1/3", "cod, count teeth; hake, count teeth", "Error: [red] is bad.\n"):
        assert text in screen.getvalue()
