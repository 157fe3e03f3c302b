"""What the Snakefile calls, the workers that run its jobs, and `lbar.assess`."""
