"""Calls to a user's embedder: within the deadline, checked, and made once for each text."""

import math
import time
import weakref
from array import array
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, TypeAlias

from spex_agents.deadline import seconds_left, until
from spex_agents.errors import EmbedderError
from spex_agents.recent import Recent
from spex_agents.threads import in_background

Vector: TypeAlias = Sequence[float]

PATIENCE = 120.0  # Seconds for one call, where no deadline is set.

# By id, since embedders are often unhashable. The weak reference shows that the id is still theirs.
_vectors: Recent[tuple[int, str, str], tuple[Callable[[], Any], Vector]] = Recent(512)


def name_of(embedder: Any) -> str:
    model = getattr(embedder, "model", None) or getattr(embedder, "model_name", None)
    return type(embedder).__name__ + (f":{model}" if isinstance(model, str) else "")


def vectors_from(embedder: Any, texts: Sequence[str]) -> list[Vector]:
    name = name_of(embedder)
    found: dict[str, Vector] = {}
    for text in texts:
        if (entry := _vectors.get((id(embedder), name, text))) and entry[0]() is embedder:
            found[text] = entry[1]
    missing = [text for text in dict.fromkeys(texts) if text not in found]
    fresh = dict(zip(missing, _ask(embedder, missing), strict=True)) if missing else {}
    found |= fresh
    if len({len(vector) for vector in found.values()}) > 1:
        raise EmbedderError(f"the embedder {name} gave vectors of different lengths")
    with suppress(TypeError):  # An embedder that takes no weak reference is asked each time.
        for text, vector in fresh.items():
            _vectors.put((id(embedder), name, text), (weakref.ref(embedder), vector))
    return [found[text] for text in texts]


def _ask(embedder: Any, texts: list[str]) -> list[Vector]:
    name, left = name_of(embedder), seconds_left()
    if left == 0:
        raise EmbedderError(f"the deadline passed before the embedder {name} was asked")
    patience = PATIENCE if left is None else left
    ends = time.monotonic() + patience

    def embed() -> list[Vector]:
        with until(ends):
            return [array("d", vector) for vector in embedder.embed_documents(list(texts))]

    call = in_background(embed)
    if not wait([call], patience).done:
        raise EmbedderError(f"the embedder {name} gave no answer in {patience:.3g} seconds")
    if error := call.exception():  # Only the type: a client's message may quote its key.
        raise EmbedderError(f"the embedder {name} raised {type(error).__name__}") from error
    vectors = call.result()
    # Zero or NaN vectors all hash alike, so every text would match every other.
    if len(vectors) != len(texts) or not all(
        any(v) and all(map(math.isfinite, v)) for v in vectors
    ):
        raise EmbedderError(f"the embedder {name} gave no usable vector for some text")
    return vectors
