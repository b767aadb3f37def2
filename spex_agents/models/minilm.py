"""The default embedder: all-MiniLM-L6-v2 on onnxruntime, downloaded on first need."""

import hashlib
import threading
from pathlib import Path

from spex_agents.errors import EmbedderError

REPOSITORY = "Xenova/all-MiniLM-L6-v2"
# The fp32 model: a quantized one gives vectors that depend on the rest of the batch.
MODEL_FILE = "onnx/model.onnx"
TOKENIZER_FILE = "tokenizer.json"
SHA256 = {
    MODEL_FILE: "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e",
    TOKENIZER_FILE: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
}
NAME = f"{REPOSITORY}@sha256:{SHA256[MODEL_FILE]}"
WINDOW_TOKENS = 256

_loading = threading.Lock()
_loaded: "MiniLM | None" = None


class MiniLM:
    def __init__(self) -> None:
        import onnxruntime
        from tokenizers import Tokenizer

        self._tokenizer = Tokenizer.from_file(str(_fetch(TOKENIZER_FILE))).compile()
        self._unknown_token = self._tokenizer.token_to_id("[UNK]")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # Texts are short, and callers bring their own threads.
        self._session = onnxruntime.InferenceSession(
            str(_fetch(MODEL_FILE)), options, providers=["CPUExecutionProvider"]
        )

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        return [self._embed(text) for text in texts]

    def sees_all_of(self, text: str) -> bool:
        ids = self._token_ids(text)
        return len(ids) <= WINDOW_TOKENS and self._unknown_token not in ids

    def knows_word(self, word: str) -> bool:
        return self._tokenizer.token_to_id(word) is not None

    def _token_ids(self, text: str) -> list[int]:
        return list(self._tokenizer.encode(text, padding=None, truncation=None).ids)

    def _embed(self, text: str) -> list[float]:
        import numpy as np

        ids = np.array([self._token_ids(text)], dtype=np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        mean = self._session.run(None, inputs)[0][0].mean(axis=0)
        vector: list[float] = (mean / np.linalg.norm(mean)).tolist()
        return vector


def load_minilm() -> MiniLM:
    """The process's one instance."""
    global _loaded
    with _loading:
        if _loaded is None:
            try:
                _loaded = MiniLM()
            except Exception as error:  # The hub, its HTTP client and onnxruntime share no base.
                raise EmbedderError(
                    f"cannot load the embedding model {REPOSITORY} ({error}). To compare text "
                    "without it, use Policy(exact=True), or exact = true in a policy file"
                ) from error
        return _loaded


def _fetch(filename: str) -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, filename)
    path = Path(cached if isinstance(cached, str) else hf_hub_download(REPOSITORY, filename))
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != SHA256[filename]:
            raise ValueError(f"{path} has the wrong checksum; delete it to download it again")
    return path
