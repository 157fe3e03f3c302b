"""A rule's shell command: ask the Snakemake that started it to run the job in a warm worker.

This file is run by itself and imports nothing of lbar, so that it starts in milliseconds.
"""

import os
import sys
from multiprocessing.connection import Client

if __name__ == "__main__":
    with Client(os.environ["LBAR_WORKERS"]) as workers:
        workers.send_bytes(" ".join([os.environ["LBAR_KEY"], *sys.argv[1:]]).encode())
        sys.exit(int(workers.recv_bytes()))
