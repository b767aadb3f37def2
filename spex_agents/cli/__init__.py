"""The `spex` command. Its flags are public; its modules are not."""

import atexit
import gc
import sys

from spex_agents.errors import SpexError


def main() -> None:
    """Status 1 means a rejection, so every failure must leave with another."""
    atexit.register(gc.freeze)  # Spares the exit its searches for cycles among all that is loaded.
    try:
        # Worker processes import this module again, and have no use for Typer.
        from spex_agents.cli.app import app

        app(prog_name="spex")
    except KeyboardInterrupt:
        sys.exit(130)
    except (SpexError, OSError) as error:
        from spex_agents.verdict import printable

        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"spex: error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
    except Exception:
        import traceback

        traceback.print_exc()
        sys.exit(2)
