"""One byte form for JSON data, so that digests agree between processes and releases."""

import hashlib
import json

_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def canonical_json(data: object) -> str:
    """Compact ASCII JSON with sorted keys."""
    return _encode(data)


def sha256_of(data: object) -> str:
    return hashlib.sha256(_encode(data).encode()).hexdigest()
