"""Ed25519 keys for signing a plan log, as the PEM files that OpenSSL also reads and writes."""

import os
import re
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from spex_agents.encoding import read_text
from spex_agents.errors import InputError
from spex_agents.planlog.chain import Seal

PrivateKeySource: TypeAlias = str | PathLike[str] | bytes | Ed25519PrivateKey

_PEM = "-----BEGIN"
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm)
_is_bare_key = re.compile(r"[A-Za-z0-9+/=_-]{43,}").fullmatch  # 32 bytes or more, as Base64 or hex.


class SigningKey:
    def __init__(self, source: PrivateKeySource) -> None:
        self._key = source if isinstance(source, Ed25519PrivateKey) else _load_private(source)
        self.public_hex = self._key.public_key().public_bytes_raw().hex()

    def sign(self, data: bytes) -> bytes:
        return self._key.sign(data)


def generate_keys(private_path: Path) -> tuple[Path, str]:
    """Writes a new pair, and returns the public key's path and its hex form. Replaces nothing."""
    public_path = Path(f"{private_path}.pub")
    for path in (private_path, public_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists; a key is never replaced, so choose another name")
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    _create(private_path, private, 0o600)
    _create(public_path, public, 0o644)
    return public_path, SigningKey(key).public_hex


def load_public_hex(path: Path) -> str:
    text = read_text(path)
    if "PRIVATE KEY" in text:
        raise InputError(f"{path}: this is a private key; an audit needs only the public one")
    try:
        key = serialization.load_pem_public_key(text.encode())
    except _UNREADABLE:
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path}: not an Ed25519 public key in PEM; `spex keygen` makes one")
    return key.public_bytes_raw().hex()


def is_signed(seal: Seal) -> bool:
    """Whether the signature is that of the key which the line names."""
    if seal.key is None or seal.signature is None:
        return False
    try:
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(seal.key))
        key.verify(bytes.fromhex(seal.signature), seal.signed_data)
    except InvalidSignature:
        return False
    return True


def _load_private(source: str | PathLike[str] | bytes) -> Ed25519PrivateKey:
    if isinstance(source, bytes):
        name, pem = "signing_key", source
    elif isinstance(source, str) and _PEM in source:
        name, pem = "signing_key", source.encode()
    elif isinstance(source, str) and _is_bare_key(source.strip()) and not os.path.lexists(source):
        raise InputError("signing_key: neither PEM nor a file; it is not shown, as it may be a key")
    elif isinstance(source, str | PathLike):
        name, pem = str(source), read_text(source).encode()
    else:
        raise InputError(f"signing_key: expected a path or PEM, got {type(source).__name__}")
    try:
        key = serialization.load_pem_private_key(pem, password=None)
    except _UNREADABLE:
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(
            f"{name}: not an unencrypted Ed25519 private key in PEM; `spex keygen` makes one"
        )
    return key


def _create(path: Path, data: bytes, mode: int) -> None:
    try:
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
