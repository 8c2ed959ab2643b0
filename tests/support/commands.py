"""The command line, in this process or in one of its own."""

import subprocess
import sys
from dataclasses import dataclass

import pytest

from robustboot_cli.commands import main

COMMAND = [sys.executable, "-m", "robustboot_cli"]


@dataclass
class Outcome:
    code: int
    out: str
    err: str


def invoke(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Outcome(stop.value.code, *capsys.readouterr())


def in_subprocess(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    return Outcome(done.returncode, done.stdout, done.stderr)
