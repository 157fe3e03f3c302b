"""The workers' listener, and what a run's child says."""

import os
import socket
import subprocess
import sys

import pytest
from support.projects import one_stock, series

from lbar.workflow.project import Project


@pytest.mark.skipif(os.name == "nt", reason="Windows has named pipes")
def test_silent_and_garbled_clients_stop_no_job(here):
    one_stock(here, series([0.5]))
    project = Project(["config/config.yaml"], {}, None)
    name = project.job("ingest_source")["job"](["a"], [])
    odd = [socket.socket(socket.AF_UNIX) for _ in range(4)]
    for client, said in zip(odd, [b"", b"\0\0", b"junk bytes", b"\0\0\0\2\xff\xfe"], strict=True):
        client.connect(os.environ["LBAR_WORKERS"])
        client.sendall(said)

    def ask(**changes):
        command = [sys.executable, os.environ["LBAR_CLIENT"], name]
        done = subprocess.run(command, env=os.environ | changes, timeout=60, check=False)
        return done.returncode, (here / "results/sources/a/detected.csv").is_file()

    assert ask(LBAR_KEY="wrong") == (1, False)
    assert ask() == (0, True)
    for client in odd:
        client.close()


def test_a_childs_error_is_legible_under_a_windows_code_page(here):
    one_stock(here, series([0.5]), source={"path": "mérou €.csv"})
    command = [sys.executable, "-m", "lbar", "run"]
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    said = subprocess.run(command, env=env, capture_output=True, check=False).stderr
    assert "mérou €.csv" in said.decode("cp1252")
