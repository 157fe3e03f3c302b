import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The collector would spend 7% of the time rescanning modules and tests."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def reference():
    """The folder of real data that may not be shipped with lbar."""
    folder = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set")).absolute()
    if not folder.is_dir():
        absent = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        absent("LBAR_REFERENCE_DATA does not name the folder of reference data")
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty project folder, made current."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def lbar(capsys, monkeypatch):
    """Run the command in this process. Gives (exit status, stdout, stderr)."""
    from lbar.cli.app import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["lbar", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
