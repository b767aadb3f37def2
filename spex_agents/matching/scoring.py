"""The score of one field, and of one step, against its counterpart."""

from spex_agents.matching.fields import Field, Kind, StepFields
from spex_agents.matching.numbers import within_tolerance
from spex_agents.matching.policy import Policy
from spex_agents.matching.prose import Likeness, compare_prose
from spex_agents.matching.rules import Comparator, Rule
from spex_agents.matching.semantic import SemanticHasher

_SAME = Likeness(1.0, "")


class Scorer:
    """Scores for one comparison. It embeds a pair of texts at most once."""

    def __init__(self, policy: Policy) -> None:
        self._threshold = policy.threshold
        self._hasher = SemanticHasher(policy.embedder)
        self._prose: dict[tuple[str, str], Likeness] = {}

    def step(self, ours: StepFields, theirs: StepFields) -> float:
        if ours.shape != theirs.shape:
            return 0.0
        lowest = 1.0
        for path, field in ours.fields.items():
            lowest = min(lowest, self.field(field, theirs.fields[path]).score)
            if lowest == 0:
                break
        return lowest

    def field(self, ours: Field, theirs: Field) -> Likeness:
        if ours.kind is theirs.kind:
            if ours.rule and ours.rule.comparator:
                return _ask(ours.rule.comparator, ours, theirs)
            if ours.key == theirs.key:
                return _SAME
            if ours.kind is Kind.NUMBER and within_tolerance(ours.value, theirs.value, ours.rule):
                return _SAME
            if ours.kind is Kind.PROSE:
                return self._score_prose(ours, theirs)
        return Likeness(0.0, _why_unequal(ours, theirs))

    def _score_prose(self, ours: Field, theirs: Field) -> Likeness:
        texts = ours.value, theirs.value
        if texts not in self._prose:
            self._prose[texts] = compare_prose(*texts, self._hasher)
        score, reason = self._prose[texts]
        return Likeness(on_policy_scale(score, ours.rule, self._threshold), reason)


def on_policy_scale(score: float, rule: Rule | None, threshold: float) -> float:
    """Stretches a score so that a field's own threshold lands on the policy's."""
    own = rule.threshold if rule else None
    if own is None or score == 1:
        return score
    if score < own:
        return score / own * threshold
    return threshold + (score - own) / (1 - own) * (1 - threshold)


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
    if ours.key.startswith("date:") and theirs.key.startswith("date:"):
        return "the dates or times differ"
    if type(ours.value) in (int, float) and type(theirs.value) in (int, float):
        has_tolerance = ours.kind is Kind.NUMBER and ours.rule is not None
        return "the numbers differ" + (" by more than the tolerance" if has_tolerance else "")
    return "the values differ" if type(ours.value) is type(theirs.value) else "the types differ"
