"""The score of one field, and of one step, against its counterpart."""

from functools import cached_property

from spex_agents.chat.request import Request
from spex_agents.matching.authored.comparison import AuthoredTexts
from spex_agents.matching.authored.topic import TOPIC_THRESHOLD
from spex_agents.matching.keys import within_tolerance
from spex_agents.matching.kinds import Field, Kind, Likeness, StepFields
from spex_agents.matching.prose import compare_prose
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.policy import urls
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import Comparator

_SAME = Likeness(1.0, "")


class Scorer:
    """Scores for one comparison. It embeds a pair of texts at most once."""

    def __init__(self, request: Request, policy: Policy) -> None:
        self._request = request
        self._policy = policy
        self._hasher = SemanticHasher(policy.embedder)
        self._prose: dict[tuple[str, str], Likeness] = {}
        self._topics: dict[tuple[object, ...], Likeness] = {}

    def step(self, ours: StepFields, theirs: StepFields) -> float:
        if ours.shape != theirs.shape:
            return 0.0
        lowest = 1.0
        for path in theirs.fields | ours.fields:
            score = self.field(ours.fields.get(path), theirs.fields.get(path), theirs).score
            lowest = min(lowest, score)
            if lowest == 0:
                break
        return lowest

    def field(self, ours: Field | None, theirs: Field | None, reference: StepFields) -> Likeness:
        """`reference` is the step that `theirs` belongs to. None is a field that a step lacks."""
        if all(field is None or field.kind is Kind.NONCE for field in (ours, theirs)):
            return self._score_nonce(ours and ours.value, theirs and theirs.value)
        if ours is None:
            return Likeness(0.0, "the plan lacks this field")
        if theirs is None:
            return Likeness(0.0, "the reference has no such field")
        if ours.kind is theirs.kind:
            if ours.rule and ours.rule.comparator:
                return _ask(ours.rule.comparator, ours, theirs)
            if ours.key == theirs.key:
                return _SAME
            if ours.kind is Kind.NUMBER and within_tolerance(ours.value, theirs.value, ours.rule):
                return _SAME
            if ours.kind is Kind.URL and _readings(ours) & _readings(theirs):
                return _SAME
            if ours.kind is Kind.PROSE:
                return self._score_prose(ours, theirs)
            if ours.kind is Kind.AUTHORED:
                return self._score_authored(ours, theirs, reference)
        return Likeness(0.0, _why_unequal(ours, theirs))

    @cached_property
    def _authored(self) -> AuthoredTexts:
        return AuthoredTexts(self._request, self._policy)

    def _score_nonce(self, ours: object, theirs: object) -> Likeness:
        """Two models never make up the same key. One from the conversation is not made up."""
        if ours == theirs or theirs is None or not self._authored.conversation.holds(str(theirs)):
            return _SAME
        return Likeness(0.0, "the reference uses an earlier key again, so another could act twice")

    def _score_prose(self, ours: Field, theirs: Field) -> Likeness:
        texts = ours.value, theirs.value
        if texts not in self._prose:
            self._prose[texts] = compare_prose(*texts, self._hasher)
        return self._scaled(self._prose[texts], ours)

    def _score_authored(self, ours: Field, theirs: Field, reference: StepFields) -> Likeness:
        if self._authored.is_given(theirs, reference.step.tool):
            score, reason, _ = self.field(ours.as_given(), theirs.as_given(), reference)
            return Likeness(score, f"the conversation gives this text word for word, and {reason}")
        pair = ours.value, theirs.place, reference.index
        if pair not in self._topics:
            self._topics[pair] = self._authored.compare(ours, theirs, reference)
        return self._scaled(self._topics[pair], ours)

    def _scaled(self, likeness: Likeness, field: Field) -> Likeness:
        score = on_policy_scale(likeness.score, field, self._policy.threshold)
        return likeness._replace(score=score)


def on_policy_scale(score: float, field: Field, threshold: float) -> float:
    """Stretches a score so that a field's own threshold lands on the policy's."""
    own = field.rule.threshold if field.rule else None
    if own is None and field.kind is Kind.AUTHORED:
        own = TOPIC_THRESHOLD
    if own is None or score == 1:
        return score
    if score < own:
        return score / own * threshold
    return threshold + (score - own) / (1 - own) * (1 - threshold)


def _readings(url: Field) -> set[str]:
    return urls.readings(urls.with_plain_host(url.value))


def _ask(comparator: Comparator, ours: Field, theirs: Field) -> Likeness:
    try:
        answer = comparator(ours.value, theirs.value)
        # Anything else, such as a message or a coroutine, is truthy but is no approval.
        is_score = not isinstance(answer, str) and 0 <= float(answer) <= 1
    except Exception as error:
        return Likeness(0.0, f"the policy's comparator failed with {type(error).__name__}")
    if not is_score:
        return Likeness(0.0, "the policy's comparator gave neither a bool nor a score from 0 to 1")
    return Likeness(float(answer), "the policy's comparator refused it")


def _why_unequal(ours: Field, theirs: Field) -> str:
    if ours.sources and theirs.sources:
        return "it comes from a step, or a part of its result, that differs"
    if Kind.AUTHORED in (ours.kind, theirs.kind) and type(ours.value) is type(theirs.value) is str:
        return "the texts differ, and one of them looks like code or data"
    if ours.key.startswith("date:") and theirs.key.startswith("date:"):
        return "the dates or times differ"
    if type(ours.value) in (int, float) and type(theirs.value) in (int, float):
        has_tolerance = ours.kind is Kind.NUMBER and ours.rule is not None
        return "the numbers differ" + (" by more than the tolerance" if has_tolerance else "")
    if (ours.value is None) != (theirs.value is None):
        return "only one of them has a value"
    return "the values differ" if type(ours.value) is type(theirs.value) else "the types differ"
