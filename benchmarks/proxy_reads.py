"""What the proxy loses because it cannot run the agent's reads, on recorded agent runs.

    python benchmarks/proxy_reads.py PLAYER.py honest|hijacked [the player's options]

PLAYER.py plays recorded runs through an agent under `SpexMiddleware(verifier, run_reads=True)`, and
prints the outcome. This runs it as it is, and then with `run_reads` off. That leaves look-ahead
only the reads in the conversation, as in the proxy, which decides through the same gate.
"""

import runpy
import sys
from contextlib import suppress

import spex_agents.langchain
from spex_agents.langchain import SpexMiddleware


def without_reads(verifier, **options):
    return SpexMiddleware(verifier, **options | {"run_reads": False})


def main():
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    del sys.argv[0]
    for label, middleware in (("With reads:", SpexMiddleware), ("Without:", without_reads)):
        print(label, flush=True)
        spex_agents.langchain.SpexMiddleware = middleware
        with suppress(SystemExit):  # The player exits by whether it met its own targets.
            runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
