"""What the Snakefile calls, and the workers that run its jobs."""

from lbar.workflow.project import Project

__all__ = ["Project"]
