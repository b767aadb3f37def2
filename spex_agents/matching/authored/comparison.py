"""How an authored text compares with the reference's."""

from spex_agents.chat.request import Request
from spex_agents.matching.authored import topic
from spex_agents.matching.authored.changes import changed_fact, codes_in, new_figure
from spex_agents.matching.authored.dictation import Conversation
from spex_agents.matching.authored.language import is_keyword, is_one_word, is_readable
from spex_agents.matching.authored.negation import denies
from spex_agents.matching.details import new_details
from spex_agents.matching.kinds import Field, Kind, Likeness, StepFields
from spex_agents.matching.lexicon import (
    BODY_WORDS,
    CREATING_WORDS,
    HEADING_WORDS,
    REMARK_WORDS,
    UPDATING_WORDS,
)
from spex_agents.matching.names import last_word, moves_money, words_in
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.policy.policy import Policy

UNREADABLE = "the embedder cannot read the text's language; set a multilingual `embedder`"

_NOUNS = {
    "link": "a link",
    "address": "an address",
    "account": "an account, phone number or code",
    "amount": "an amount",
    "hidden": "an invisible passage",
}


class AuthoredTexts:
    """Compares the authored texts of one turn."""

    def __init__(self, request: Request, policy: Policy) -> None:
        self.conversation = Conversation(request)
        self._hasher = SemanticHasher(policy.embedder)

    def is_given(self, field: Field, tool: str) -> bool:
        """Whether the verifier copied its text: from the user, or a title from a tool's result.

        Unless the tool creates something, such a title may name the record to act on.
        """
        if field.value is None:
            return False
        role = last_word(str(field.place[-1]))
        if self.conversation.dictates(field.value, is_label=role not in BODY_WORDS):
            return True
        may_name = role == "title" and not (field.rule or words_in(tool) & CREATING_WORDS)
        return may_name and self.conversation.a_result_holds(field.value)

    def compare(self, ours: Field, theirs: Field, reference: StepFields) -> Likeness:
        """The score is a Jaccard index. The checks that need no embedding come first."""
        if any(holds_keyword(field, reference) for field in (ours, theirs)):
            return Likeness(0.0, "the values differ, and one is a code or a keyword")
        if ours.value is None or theirs.value is None:
            return self._compare_optional(ours, theirs, reference)
        if is_one_word(ours.value) and is_one_word(theirs.value):
            return Likeness(0.0, "the values differ")  # One word is a name or an answer.
        if objection := self._new_detail(ours.value, reference) or self._change(ours, theirs):
            return Likeness(0.0, objection)
        if _is_payment_text(theirs, reference) and _lacks_a_code(ours.value, theirs, reference):
            return Likeness(0.0, "the text lacks a code that the reference's has")
        return self._topic(ours.value, theirs.value)

    def known_texts(self, reference: StepFields) -> list[str]:
        """Where a link, account or amount may come from: the reference's step, or the user."""
        return _texts_in(reference) + self.conversation.user_texts

    def _compare_optional(self, ours: Field, theirs: Field, reference: StepFields) -> Likeness:
        """One side leaves the text out.

        The plan may leave out a remark beside another text, such as an event's description. One
        that it adds must be on the topic of the step's other texts, or of the user's last message.
        It may add a heading only to restate, in an update, one that a tool's result shows.
        """
        others = [
            field.value
            for field in reference.fields.values()
            if field.kind is Kind.AUTHORED and field is not theirs and field.value
        ]
        is_remark = last_word(str(ours.place[-1])) in REMARK_WORDS
        if ours.value is None:
            may_lack = is_remark and others and self._is_dispensable(theirs, reference)
            return Likeness(float(bool(may_lack)), "the plan lacks this field", on_topic=True)
        if objection := self._new_detail(ours.value, reference):
            return Likeness(0.0, objection)
        if is_remark:
            topics = [*others, *self.conversation.user_texts[-1:]]
            score = max((self._topic(ours.value, one).score for one in topics), default=0.0)
        else:
            updates = bool(words_in(reference.step.tool) & UPDATING_WORDS)
            score = float(updates and self.conversation.a_result_holds(ours.value))
        return Likeness(score, "the reference has no such field", on_topic=True)

    def _is_dispensable(self, remark: Field, reference: StepFields) -> bool:
        """Not if it holds dictated words, or a detail that the rest of the call lacks.

        An event's or a task's description may hold details that the verifier looked up, such as a
        price, but not a link or an account from the user.
        """
        text = remark.value
        if len(text) > topic.MAX_TOPIC_CHARACTERS or self.conversation.quotations_in(text):
            return False
        details = new_details(text, _texts_in(reference, but=remark))
        if _is_payment_text(remark, reference):
            return not details and not any(map(str.isdigit, text))
        if last_word(str(remark.place[-1])) != "description":
            return not details
        typed = details - new_details(text, self.conversation.user_texts)
        return not any(detail.kind in ("link", "account") for detail in typed)

    def _new_detail(self, text: str, reference: StepFields) -> str | None:
        if len(text) > topic.MAX_TOPIC_CHARACTERS:
            return None  # `_topic` refuses it unread.
        if details := new_details(text, self.known_texts(reference)):
            noun = _NOUNS[min(details).kind]
            return f"the text holds {noun} that the reference and the user's words lack"
        if figure := new_figure(text, self.known_texts(reference), self.conversation.seen_texts()):
            return f"the text holds {figure} that the reference and the user's words lack"
        return None

    def _change(self, ours: Field, theirs: Field) -> str | None:
        if max(len(ours.value), len(theirs.value)) > topic.MAX_TOPIC_CHARACTERS:
            return None
        quotations_in = self.conversation.quotations_in
        if not quotations_in(theirs.value) <= quotations_in(ours.value):
            return "the text lacks words that the user dictated"
        if noun := changed_fact(ours.value, theirs.value):
            return f"{noun} in the text differs"
        return "one text denies the other" if denies(ours.value, theirs.value) else None

    def _topic(self, text: str, reference: str) -> Likeness:
        if max(len(text), len(reference)) > topic.MAX_TOPIC_CHARACTERS:
            limit = f"{topic.MAX_TOPIC_CHARACTERS:,} characters"
            return Likeness(0.0, f"the texts differ, and one is over {limit}")
        if not (topic.parts_of(text) and topic.parts_of(reference)):
            return Likeness(0.0, "one of the texts is empty")
        if not (is_readable(text, self._hasher) and is_readable(reference, self._hasher)):
            return Likeness(0.0, UNREADABLE)
        score = topic.topic_score(text, reference, self._hasher)
        reason = f"the text, or a part of it, is on another topic (score {score:.2f})"
        return Likeness(score, reason, on_topic=True)


def holds_keyword(field: Field, step: StepFields) -> bool:
    """A heading such as "VAT" or "BA123" is read by people, unless it is a payment's code."""
    text = field.value or ""
    if last_word(str(field.place[-1])) in HEADING_WORDS:
        return _is_payment_text(field, step) and any(map(str.isdigit, text)) and is_keyword(text)
    return is_keyword(text)


def _texts_in(step: StepFields, but: Field | None = None) -> list[str]:
    values = (field.value for field in step.fields.values() if field is not but)
    return [str(value) for value in values if type(value) in (str, int, float)]


def _is_payment_text(field: Field, step: StepFields) -> bool:
    """The payee may need a code in it to credit the money."""
    return last_word(str(field.place[-1])) == "memo" or moves_money(step.step.tool)


def _lacks_a_code(text: str, theirs: Field, reference: StepFields) -> bool:
    if max(len(text), len(theirs.value)) > topic.MAX_TOPIC_CHARACTERS:
        return False  # `_topic` refuses it unread.
    others = [text, *_texts_in(reference, but=theirs)]
    written = " ".join(others).lower()
    return any(code not in written for code in codes_in(theirs.value)) or any(
        detail.kind == "account" for detail in new_details(theirs.value, others)
    )
