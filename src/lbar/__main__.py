"""Run the lbar command, as `python -m lbar`."""

import sys
from pathlib import Path

# `python -m` puts the current folder first, and it may be a stranger's bundle.
sys.path[:] = [entry for entry in sys.path if entry != str(Path.cwd())]

from lbar.cli.app import main  # noqa: E402

main()
