"""The style and the script of a page, which it holds itself and allows by their hashes."""

import base64
import hashlib
from collections.abc import Iterable
from importlib.resources import files
from importlib.resources.abc import Traversable

PAGE = files(__package__) / "page"
# The view of a turn, which the report and the inbox share.
_SHARED = tuple(PAGE / name for name in ("base.css", "turn.css", "dom.js", "turn.js"))


def inline_parts(own: Iterable[Traversable]) -> dict[str, str]:
    """A template's `style` and `script` from the shared files and these, and its `policy`."""
    paths = [*_SHARED, *own]
    style, script = (
        "\n".join(path.read_text("utf-8") for path in paths if path.name.endswith(suffix))
        for suffix in (".css", ".js")
    )
    policy = (
        f"default-src 'none'; style-src '{_csp_hash(style)}'; script-src '{_csp_hash(script)}';"
        " base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    return {"style": style, "script": script, "policy": policy}


def _csp_hash(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
