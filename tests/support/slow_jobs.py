"""Runs the command line with a pause after each write, so that a test can stop it midway."""

import sys
import time

import dask

from robustboot._cube.fencing import HeldFolder
from robustboot_cli.commands import main

THREADS = 2
"""So many chunks may be begun and not finished when the job is stopped."""


def pausing(method):
    def slowly(*arguments):
        method(*arguments)
        time.sleep(0.05)

    return slowly


if __name__ == "__main__":
    HeldFolder.write = pausing(HeldFolder.write)
    dask.config.set(num_workers=THREADS)
    main(sys.argv[1:])
