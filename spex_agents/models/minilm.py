"""The default embedder: all-MiniLM-L6-v2 on onnxruntime, loaded on first need."""

import atexit
import os
import threading
import time
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import Any

from spex_agents.deadline import seconds_left
from spex_agents.errors import EmbedderError
from spex_agents.models.minilm_files import MODEL_FILE, REPOSITORY, SHA256, TOKENIZER_FILE, find
from spex_agents.threads import in_background

NAME = f"{REPOSITORY}@sha256:{SHA256[MODEL_FILE]}"
WINDOW_TOKENS = 256

PATIENCE = 120.0  # Seconds from the start of a download. After that, nobody waits for it.
RETRY_AFTER = 30.0  # Seconds from the start of a load that failed.


class MiniLM:
    def __init__(self, tokenizer_file: Path, model_file: Path) -> None:
        import onnxruntime
        from tokenizers import Tokenizer

        tokenizer: Any = Tokenizer.from_file(str(tokenizer_file))
        if hasattr(tokenizer, "compile"):  # tokenizers 1.0 and later
            tokenizer = tokenizer.compile()
            self._encode = partial(tokenizer.encode, padding=None, truncation=None)
        else:
            tokenizer.no_padding()
            tokenizer.no_truncation()
            self._encode = tokenizer.encode
        self._tokenizer = tokenizer
        self._unknown_token = tokenizer.token_to_id("[UNK]")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # Texts are short, and callers bring their own threads.
        self._session = onnxruntime.InferenceSession(
            str(model_file), options, providers=["CPUExecutionProvider"]
        )

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        return [self._embed(text) for text in texts]

    def sees_all_of(self, text: str) -> bool:
        ids = self._encode(text).ids
        return len(ids) <= WINDOW_TOKENS and self._unknown_token not in ids

    def knows_word(self, word: str) -> bool:
        return self._tokenizer.token_to_id(word) is not None

    def _embed(self, text: str) -> list[float]:
        import numpy as np

        if seconds_left() == 0:
            raise EmbedderError("the deadline passed before every text was embedded")
        ids = np.array([list(self._encode(text).ids)], dtype=np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        mean = self._session.run(None, inputs)[0][0].mean(axis=0)
        vector: list[float] = (mean / np.linalg.norm(mean)).tolist()
        return vector


class _Loader:
    """Loads the model on a background thread, so that a caller can stop waiting at its deadline.

    All callers share one attempt, and a download goes on after they have left.
    """

    def __init__(self) -> None:
        self._model: MiniLM | None = None
        self.forget_attempt()

    def forget_attempt(self) -> None:
        self._attempt: tuple[float, Future[MiniLM]] | None = None
        self._starting = threading.Lock()
        self._in_native_code = threading.Lock()

    def model(self) -> MiniLM:
        if self._model is None:
            began, loading = self._shared_attempt()
            patience, left = began + PATIENCE - time.monotonic(), seconds_left()
            if not wait(
                [loading], max(0.0, patience if left is None else min(patience, left))
            ).done:
                raise _cannot_load("it has not arrived in time, and is still being fetched")
            # The hub, its HTTP client and onnxruntime share no base class for their errors.
            if error := loading.exception():
                raise _cannot_load(str(error)) from error
            self._model = loading.result()
        return self._model

    def stop(self) -> None:
        """Python aborts if it exits while a thread is inside onnxruntime, so wait for that part."""
        self._in_native_code.acquire(timeout=10)

    def _shared_attempt(self) -> tuple[float, Future[MiniLM]]:
        with self._starting:
            if self._attempt is None or _may_retry(*self._attempt):
                # onnxruntime reads this as it is imported; its own switch comes too late.
                os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
                self._attempt = time.monotonic(), in_background(self._load)
            return self._attempt

    def _load(self) -> MiniLM:
        files = find(TOKENIZER_FILE), find(MODEL_FILE)
        with self._in_native_code:
            return MiniLM(*files)


def load_minilm() -> MiniLM:
    """The process's one instance. Waits no longer than the deadline, or `PATIENCE` without one."""
    return _loader.model()


def _may_retry(began: float, loading: Future[MiniLM]) -> bool:
    has_failed = loading.done() and loading.exception() is not None
    return has_failed and time.monotonic() - began >= RETRY_AFTER


def _cannot_load(cause: str) -> EmbedderError:
    return EmbedderError(
        f"cannot load the embedding model {REPOSITORY} ({cause}). Run `spex fetch-embedder` to "
        "get it ahead of time. To compare text without it, use Policy(exact=True), or "
        "exact = true in a policy file"
    )


_loader = _Loader()
atexit.register(_loader.stop)
if hasattr(os, "register_at_fork"):  # The loading thread is not in the child.
    os.register_at_fork(after_in_child=_loader.forget_attempt)
