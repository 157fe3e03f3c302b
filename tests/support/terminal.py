"""Run lbar in a pseudo-terminal, and answer its questions."""

import contextlib
import os
import select
import subprocess
import sys

import pytest

# Only so that a question with no answer fails the test, and does not hang it.
PATIENCE = 900


def converse(folder, arguments, answers=(), python=sys.executable, **environment):
    """Type each answer once its cue is shown. Gives the exit status and all that was shown."""
    ours, theirs = pytest.importorskip("pty").openpty()
    command = [str(python), "-m", "lbar", *map(str, arguments)]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"} | environment
    process = subprocess.Popen(command, cwd=folder, env=environment, **streams)
    os.close(theirs)
    screen, seen, waiting = b"", 0, list(answers)
    # Linux ends a terminal's output with an error, and macOS with nothing.
    with contextlib.suppress(OSError):
        while select.select([ours], [], [], PATIENCE)[0] and (more := os.read(ours, 4096)):
            screen += more
            if screen.endswith(b": "):
                is_cued = waiting and waiting[0][0].encode() in screen[seen:]
                os.write(ours, f"{waiting.pop(0)[1]}\n".encode() if is_cued else b"\x04")
                seen = len(screen)
    os.close(ours)
    status, shown = process.wait(PATIENCE), screen.decode().replace("\r\n", "\n")
    assert not waiting, shown
    return status, shown
