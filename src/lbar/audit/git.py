"""Read the state of a git checkout.

The wheel's build runs this file too, so it must import nothing of lbar.
"""

import subprocess
from pathlib import Path
from typing import Any

CODE = ("src", "workflow", "reports", "Snakefile")


def git_state(folder: Path) -> dict[str, Any]:
    """Return the checkout's commit, and whether the code differs from it.

    Both values are None if the folder is not a checkout or git fails.
    """

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(folder), *arguments]
        return subprocess.check_output(command, stderr=subprocess.PIPE, encoding="utf-8")

    try:
        if (folder / ".git").exists():
            changes = git("--no-optional-locks", "status", "--porcelain", "--", *CODE)
            return {"commit": git("rev-parse", "HEAD").strip(), "modified": bool(changes)}
    except (OSError, subprocess.CalledProcessError):
        pass
    return {"commit": None, "modified": None}
