"""Other processes that write to a plan log."""

import subprocess
import sys
from pathlib import Path

_IMPORTS = """
import os, sys
from spex_agents.planlog.writer import PlanLog
from tests.support.plan_logs import conversation, turn
"""


def start_python(program, *arguments):
    command = [sys.executable, "-c", _IMPORTS + program, *map(str, arguments)]
    root = Path(__file__).parents[2]
    return subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def run_at_once(children):
    """Each prints a line when it is ready, and goes on when its input is closed."""
    children = list(children)
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.close()
    for child in children:
        with child:
            assert child.wait() == 0
