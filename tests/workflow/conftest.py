import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from support import ROOT
from support.projects import run


def _install(folder, requirement):
    """Install lbar alone in a new environment, which borrows the dependencies from this one."""
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    (site,) = folder.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
    ]
    subprocess.run([*pip, requirement], check=True, cwd=folder)
    assert (site / "lbar/_bundled/Snakefile").is_file()
    return python


@pytest.fixture(scope="session")
def install():
    return _install


@pytest.fixture(scope="session")
def wheel_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder],
        cwd=ROOT,
        check=True,
    )
    python = _install(folder / "Jane Doe", next(folder.glob("*.whl")))
    subprocess.run(["chmod", "-R", "a-w", *folder.glob("*/lib/*/site-packages/lbar")], check=True)
    yield python
    subprocess.run(["chmod", "-R", "u+w", folder], check=True)


@pytest.fixture(scope="session")
def example(tmp_path_factory, wheel_python):
    """`lbar init demo && cd demo && lbar run`, from a read-only wheel with a space in its path."""
    folder = tmp_path_factory.mktemp("example")
    assert run(folder, "init", "demo", python=wheel_python).returncode == 0
    done = run(folder / "demo", "run", "--cores", 2, python=wheel_python)
    assert done.returncode == 0, done.stderr
    return folder / "demo"


@pytest.fixture
def example_copy(example, tmp_path):
    return shutil.copytree(example, tmp_path / "demo")
