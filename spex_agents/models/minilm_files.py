"""The default embedder's two files: in a local folder, in the model hub's cache, or downloaded."""

import hashlib
import os
import shutil
from pathlib import Path

REPOSITORY = "Xenova/all-MiniLM-L6-v2"
REVISION = "751bff37182d3f1213fa05d7196b954e230abad9"
# The fp32 model: a quantized one gives vectors that depend on the rest of the batch.
MODEL_FILE = "onnx/model.onnx"
TOKENIZER_FILE = "tokenizer.json"
SHA256 = {
    TOKENIZER_FILE: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
    MODEL_FILE: "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e",
}
FOLDER_VARIABLE = "SPEX_EMBEDDER_DIR"


def local_folder() -> Path | None:
    folder = os.environ.get(FOLDER_VARIABLE)
    return Path(folder).expanduser() if folder else None


def find(filename: str) -> Path:
    """A checked copy of the file. Where a local folder is set, the hub is never asked."""
    folder = local_folder()
    if folder is None:
        return _from_hub(filename)
    path = folder / filename
    if not _is_intact(path, filename):
        fault = "has the wrong checksum" if path.exists() else "does not exist"
        raise ValueError(f"{FOLDER_VARIABLE} is set, but {path} {fault}")
    return path


def fetch(filename: str, folder: Path | None) -> Path:
    """Puts the file in the folder, or else in the hub's cache. A damaged copy is replaced."""
    if folder is None:
        return _from_hub(filename, repair=True)
    path = folder / filename
    if not _is_intact(path, filename):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
        try:
            shutil.copyfile(_from_hub(filename, repair=True), partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return path


def _from_hub(filename: str, repair: bool = False) -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    is_damaged = False
    # A cache may hold the same file under the main branch, at another commit.
    for revision in (REVISION, "main"):
        cached = try_to_load_from_cache(REPOSITORY, filename, revision=revision)
        if isinstance(cached, str):
            if _is_intact(Path(cached), filename):
                return Path(cached)
            is_damaged = True
    replace = repair and is_damaged
    path = Path(hf_hub_download(REPOSITORY, filename, revision=REVISION, force_download=replace))
    if not _is_intact(path, filename):
        raise ValueError(f"{path} has the wrong checksum")
    return path


def _is_intact(path: Path, filename: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == SHA256[filename]
