"""`spex fetch-embedder`."""

from pathlib import Path
from typing import Annotated

import typer

from spex_agents.errors import EmbedderError


def fetch_embedder(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]",
            help="Where to put it. By default, SPEX_EMBEDDER_DIR or else the model hub's cache.",
        ),
    ] = None,
) -> None:
    """Download the default embedder (90 MB) ahead of time.

    Files that are already there are checked, and replaced if they are damaged.
    """
    from spex_agents.models import minilm_files as files

    configured = files.local_folder()
    for filename in files.SHA256:
        try:
            path = files.fetch(filename, folder or configured)
        except Exception as error:  # The hub and its HTTP client share no base class.
            raise EmbedderError(f"cannot fetch {files.REPOSITORY}/{filename}: {error}") from error
        print(path)
    if folder and folder != configured:
        print(f"To use this copy, set {files.FOLDER_VARIABLE} to {folder.resolve()}")
