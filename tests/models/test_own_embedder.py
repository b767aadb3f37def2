import threading
import time

import numpy as np
import pytest

from spex_agents.deadline import seconds_left, until
from spex_agents.errors import EmbedderError
from spex_agents.models import own_embedder
from spex_agents.models.own_embedder import vectors_from


class Scripted:
    def __init__(self, embed=lambda text: [1.0, len(text)]):
        self.embed, self.asked = embed, []

    def embed_documents(self, texts):
        self.asked += texts
        return [self.embed(text) for text in texts]


def test_a_text_is_embedded_once_by_each_embedder():
    first, second = Scripted(), Scripted(lambda _: np.array([2, 3], dtype=np.float32))
    vectors_from(first, ["a", "bb", "a"])
    assert [list(vector) for vector in vectors_from(first, ["ccc", "a"])] == [[1, 3], [1, 1]]
    assert first.asked == ["a", "bb", "ccc"]
    assert list(vectors_from(second, ["a"])[0]) == [2, 3]


def test_old_vectors_are_forgotten():
    embedder = Scripted()
    assert len(vectors_from(embedder, [str(n) for n in range(2000)])) == 2000
    vectors_from(embedder, ["0", "1999"])
    assert embedder.asked[2000:] == ["0"]


def test_a_silent_embedder_ends_at_the_deadline_and_without_one(monkeypatch):
    answer = threading.Event()
    silent = Scripted(lambda _: answer.wait())
    with until(time.monotonic() + 0.2), pytest.raises(EmbedderError, match="no answer"):
        vectors_from(silent, ["a"])
    monkeypatch.setattr(own_embedder, "PATIENCE", 0.05)
    with pytest.raises(EmbedderError, match="no answer"):
        vectors_from(silent, ["a"])
    answer.set()


def test_the_embedder_sees_the_deadline_and_is_not_asked_after_it():
    embedder = Scripted(lambda _: [seconds_left()])
    with until(time.monotonic() + 50):
        assert 0 < vectors_from(embedder, ["a"])[0][0] <= 50
    with until(time.monotonic()), pytest.raises(EmbedderError, match="deadline"):
        vectors_from(embedder, ["b"])
    assert embedder.asked == ["a"]


@pytest.mark.parametrize("embed", [lambda text: [1.0] * len(text), lambda _: None, lambda _: []])
def test_malformed_vectors_are_refused(embed):
    with pytest.raises(EmbedderError, match="the embedder Scripted"):
        vectors_from(Scripted(embed), ["a", "bb"])
