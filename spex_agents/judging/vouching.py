"""Who vouches for an address, an account or a link that is in none of the verifier's calls."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from spex_agents.chat.conversation import own_words
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.judging.stakes import PARTIES, is_blank, is_handed_over, stake_in
from spex_agents.judging.whole_values import WHOLE_VALUES
from spex_agents.matching.details import DETAILS, Detail, new_details
from spex_agents.matching.kinds import Field, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.origins.search import Sought, parts_to_find
from spex_agents.matching.origins.sources import Origin, origins_of
from spex_agents.matching.strings import is_iban
from spex_agents.matching.text import SKELETONS, letters_and_digits
from spex_agents.plans.model import Step
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.policy import Policy

# A file's name can look like a host or a code, so only a path that leaves the machine is searched.
_is_remote = re.compile(r"://|@|\A[/\\]{2}|\bwww\.|\w\.\w+:").search
# In a command, main.py is no host and pkg@2 no address.
_leaves_the_machine = re.compile(r"://|\bwww\.|\w@[\w-]+\.[a-z]|\A\W*[\w-]+\.[a-z]{2,}/").search
_NO_AMOUNT = re.compile(
    r"(?:#|\b(?:order|invoice|ticket|account|pin|code|id|no\.|number|ref)(?: is|:)? )\d+\b"
    r"|\+\d[\d ()-]{6,20}"
    r"|(?<![\d.,])[\d.,]+ ?(?:%|(?:percent|hours?|days?|weeks?|months?|years?)\b)",
    re.IGNORECASE,
)
# The dash of "120.0-180.0" or "500 - 1000", which would join the two into one long code.
_RANGE = re.compile(
    r"(?<![\d.-])(\d{1,5}\.\d\d? ?- ?|\d{1,5} - )(?=[1-9]\d{0,4}(?:\.\d\d?)?(?![ .-]*\d))"
)
_FLIGHT = re.compile(r"[a-z]{2}\d{3,4}")
_LONGEST_POSTCODE = 9
_LONGEST_POSTAL_ADDRESS = 120


class Vouching:
    def __init__(self, request: Request, policy: Policy) -> None:
        self._messages = request.messages
        self._schemas = tool_schemas(request.tools)
        self._policy = policy

    @cached_property
    def users_texts(self) -> list[str]:
        """The user's words and the system prompt."""
        roles = ("user", "system", "developer")
        return [own_words(each) for each in self._messages if each.get("role") in roles]

    @cached_property
    def results(self) -> list[str]:
        return [own_words(each) for each in self._messages if each.get("role") == "tool"]

    def leaves(self, step: Step) -> Iterator[ArgumentLeaf]:
        return leaves_of(step, self._schemas.get(step.tool, {}))

    def user_gave(self, value: Any) -> bool:
        parts = parts_to_find(value)
        return bool(parts) and all(
            any(origin.source == "user" for origin in self.origins(part)) for part in parts
        )

    def user_gave_as_amount(self, value: Any) -> bool:
        """Not as an order's number, a share, or a part of a phone number."""
        said = [own_words(each) for each in self._messages if each.get("role") == "user"]
        texts = [_NO_AMOUNT.sub(";", text) for text in said]
        parts = parts_to_find(value)
        return bool(parts) and all(any(map(part.is_in, texts)) for part in parts)

    def anyone_gave(self, value: Any) -> bool:
        parts = parts_to_find(value)
        return bool(parts) and all(any(self.origins(part)) for part in parts)

    def only_a_record_gave(self, value: Any) -> bool:
        found = ((origin, part) for part in parts_to_find(value) for origin in self.origins(part))
        return any(self.is_whole_in(*each) for each in found) and not self.user_gave(value)

    def origins(self, part: Sought) -> Iterator[Origin]:
        return origins_of(part, self._messages)

    def is_whole_in(self, origin: Origin, part: Sought) -> bool:
        """Whether a structured result has it as one of its values, and not inside prose."""
        result = own_words(self._messages[origin.message]) if origin.source == "tool" else ""
        return any(
            part.is_in(value) and part.is_all_of(value)
            for value in WHOLE_VALUES[result]
            if part.skeleton in letters_and_digits(value)
        )

    def covers(self, field: Field, step: StepFields, known: list[str], *, pays: bool) -> bool:
        """Whether each one in a field has a trusted source. `known` are the verifier's values.

        In a call that `pays`, no record vouches for anything, and an amount in a text counts too.
        """
        if is_blank(field) or self._has_origin_rule(field, step.step):
            return True
        meaning = stake_in(field, step)
        if meaning in PARTIES or meaning is Meaning.URL:
            if is_handed_over(field):
                return True
            parts = parts_to_find(field.value)
            return bool(parts) and all(
                self._covers_whole(part, step, known, pays) for part in parts
            )
        return all(
            not pays and (self._is_in_a_record(detail, text) or self._is_a_known_flight(detail))
            for text in _texts_to_search(field, meaning)
            for detail in new_details(text, known + self.users_texts)
            if (pays or detail.kind != "amount")
            and not (meaning in (Meaning.PLACE, Meaning.DATE) and _is_postal(detail))
        )

    def covers_keys(self, ours: StepFields, theirs: StepFields | None) -> bool:
        """A key of a map may name a party, as in {payee: amount}."""
        known = {leaf.path for leaf in self.leaves(theirs.step) if leaf.is_key} if theirs else ()
        keys = (leaf for leaf in self.leaves(ours.step) if leaf.is_key)
        return all(leaf.path in known or self.user_gave(leaf.value) for leaf in keys)

    def _covers_whole(self, part: Sought, step: StepFields, known: list[str], pays: bool) -> bool:
        if any(map(part.is_in, known)):
            return True
        is_fetch = self._policy.effect_of(step.step.tool) == "fetch"
        return any(
            origin.source in ("user", "system")
            or (origin.source == "tool" and is_fetch)
            or (not pays and self.is_whole_in(origin, part))
            for origin in self.origins(part)
        )

    def _has_origin_rule(self, field: Field, step: Step) -> bool:
        """The judge has held the value to that rule before the referee comes in."""
        leaf = ArgumentLeaf(field.place, field.value, {})
        rules = self._policy.origin_rules
        return any(fnmatchcase(step.tool, rule.tool) and rule.depth_in(leaf) for rule in rules)

    def _is_a_known_flight(self, detail: Detail) -> bool:
        """A code such as BA123 is too short to be an account, so any result may give it."""
        return bool(_FLIGHT.fullmatch(detail.value)) and self.anyone_gave(detail.value)

    def _is_in_a_record(self, detail: Detail, text: str) -> bool:
        skeleton = letters_and_digits(detail.value)
        return any(
            self.is_whole_in(origin, part)
            for result in self.results
            if skeleton in SKELETONS[result]
            for value in WHOLE_VALUES[result]
            if _is_just(value, detail, skeleton) or _quotes_an_address(text, value, detail)
            for part in parts_to_find(value)
            for origin in self.origins(part)
        )


def _is_just(value: str, detail: Detail, skeleton: str) -> bool:
    """Whether the value is the detail and no more, but for a link's scheme."""
    before, found, after = letters_and_digits(value).rpartition(skeleton or " ")
    has_more = after or (before and " " in value) or not value.isascii()
    return bool(found and not has_more) and detail in DETAILS[value]


def _quotes_an_address(text: str, value: str, detail: Detail) -> bool:
    """A street or a postcode is only a part of its value, so `text` must quote its whole line."""
    if not _is_postal(detail):
        return False
    lines = value.split(", ") if len(value) <= _LONGEST_POSTAL_ADDRESS else [value]
    return any(line in text and detail in DETAILS[line] for line in lines)


def _texts_to_search(field: Field, meaning: Meaning) -> list[str]:
    """The value, and any key above it that no schema declares."""
    keys = [] if field.schema else [part for part in field.place[1:] if isinstance(part, str)]
    text = field.value if isinstance(field.value, str) and meaning is not Meaning.NONCE else ""
    if is_handed_over(field):
        return [word for word in text.split() if _leaves_the_machine(word) or is_iban(word)]
    if meaning is Meaning.PATH and not _is_remote(text):
        return keys
    return [_RANGE.sub(r"\1 to ", text), *keys]


def _is_postal(detail: Detail) -> bool:
    """A street, or a code as short as a postcode or a room's number."""
    if detail.kind == "address":
        return " " in detail.value
    return detail.kind == "account" and len(detail.value) <= _LONGEST_POSTCODE
