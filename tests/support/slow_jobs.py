"""Runs the command line with a pause after each write, so that a test can stop it midway."""

import sys
import time

from robustboot._cube.atomic_files import Folder
from robustboot._cube.blocks import Block
from robustboot_cli.commands import main


def pausing(method):
    def slowly(*arguments):
        method(*arguments)
        time.sleep(0.05)

    return slowly


if __name__ == "__main__":
    Block.write, Folder.write = pausing(Block.write), pausing(Folder.write)
    main(sys.argv[1:])
