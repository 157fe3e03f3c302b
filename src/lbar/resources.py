"""Where the workflow, report sources and example are, in a checkout or an installed wheel."""

from pathlib import Path

from lbar.core import files

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parents[1]
SNAKEFILE = ROOT / "Snakefile"
WORKFLOW = ROOT / "workflow"
REPORT_SOURCES = ROOT / "reports"
LOCK = ROOT / "requirements.lock"


def code_sha256() -> str:
    """Return a hash of the package's code and its report templates."""
    return files.digest([files.folder_sha256(PACKAGE), files.folder_sha256(REPORT_SOURCES)])
