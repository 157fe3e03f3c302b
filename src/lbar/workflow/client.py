"""Ask the parent Snakemake process to run one job in a worker, and exit with the job's status.

This script is every rule's shell command. Its arguments are the rule and the job's key, such as
`fit_models cod`. workers.py sets the two environment variables and answers the request. The script
imports nothing of lbar, so that it starts in milliseconds.
"""

import os
import sys
from multiprocessing.connection import Client

if __name__ == "__main__":
    with Client(os.environ["LBAR_WORKERS"]) as workers:
        workers.send_bytes(" ".join([os.environ["LBAR_KEY"], *sys.argv[1:]]).encode())
        sys.exit(int(workers.recv_bytes()))
