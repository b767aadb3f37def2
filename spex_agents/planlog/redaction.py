"""Replaces the secrets in a record with keyed tokens, and mends what was computed from them."""

import hmac
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, TypeAlias

from spex_agents.chat.growing import PerMessage
from spex_agents.chat.request import Request
from spex_agents.errors import InputError, PlanParseError
from spex_agents.planlog.secrets import card_digits, compiled, without_secrets
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy
from spex_agents.proofs.proof import prove

Rule: TypeAlias = str | re.Pattern[str] | Callable[[str], str]
Redact: TypeAlias = bool | Rule | Iterable[Rule] | None

KEY_VARIABLE = "SPEX_REDACT_KEY"

_SHORTEST_KEY = 16
_CARD_PREFIX = "9999"  # No card network issues it.
# Random ids, a duration and hashes, which hold no user's text.
_OWN_FIELDS = ("type", "id", "turn", "trace_id", "seconds", "proof")
_JSON_SCALAR = re.compile(r'"(?:[^"\\]++|\\.)*+"|-?\d[\d.eE+-]*')
_is_media = re.compile(r"data:[\w/.+-]+;base64,[\w+/=]*").fullmatch


class Redactor:
    """It walks all of a record, so a field needs no mention here to be covered."""

    def __init__(self, redact: Redact, log: Path) -> None:
        rules: Any = () if redact is True else redact
        is_list = isinstance(rules, Iterable) and not isinstance(rules, str | bytes | Mapping)
        rules = list(rules) if is_list else [rules]
        self._functions = [rule for rule in rules if callable(rule)]
        self._patterns = [compiled(rule) for rule in rules if not callable(rule)]
        self._log = log
        self._given_key = os.environ.get(KEY_VARIABLE)
        if self._given_key and len(self._given_key) < _SHORTEST_KEY:
            raise InputError(f"{KEY_VARIABLE}: expected at least {_SHORTEST_KEY} characters")
        self._messages: PerMessage[Any] = PerMessage(lambda message, _: self._data(message, {}))
        self._name = lru_cache(maxsize=4096)(self._text)  # For short texts, which mostly recur.

    def event(self, fields: dict[str, Any]) -> dict[str, Any]:
        return self._fields(fields, {})

    def turn(
        self, fields: dict[str, Any], request: Request, policy: Policy | None
    ) -> tuple[dict[str, Any], Request]:
        """A proof or a digest of the real values would fail an audit, and let them be guessed."""
        instructions, dialogue = self._messages.of_parts(request.messages)
        tools, options = self._data([request.tools, request.options], {})
        shown = replace(request, messages=instructions + dialogue, tools=tools, options=options)
        real_plan = _plan_in(fields["plan"], request)
        plan = _plan_in(self._data(fields["plan"], {}), shown)
        digests = {}
        if real_plan is not None:
            real = real_plan.sha256
            digests[real] = self._token(real) if plan is None else plan.sha256
        fields = self._fields(fields, digests)
        if fields["proof"] and (plan, shown) != (real_plan, request):
            proof = None if plan is None else prove(plan, shown, policy, best_effort=True)
            fields["proof"] = proof and proof.to_json()
        return fields, shown

    def _fields(self, fields: dict[str, Any], digests: Mapping[str, str]) -> dict[str, Any]:
        return {
            name: value if name in _OWN_FIELDS else self._data(value, digests)
            for name, value in fields.items()
        } | {"redacted": True}

    def _data(self, value: Any, digests: Mapping[str, str]) -> Any:
        if isinstance(value, str):
            return digests.get(value) or (self._name if len(value) < 200 else self._text)(value)
        if isinstance(value, dict):
            return {self._data(k, {}): self._data(item, digests) for k, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._data(item, digests) for item in value]
        if isinstance(value, int | float) and not isinstance(value, bool):
            written = json.dumps(value)
            return value if (shown := self._scalar(written)) == written else json.loads(shown)
        return value

    def _text(self, text: str) -> str:
        if _is_media(text):
            return text
        if not _is_json(text):
            return self._plain(text, self._token)
        # Such as a call's arguments, which must stay JSON, and whose escapes could hide a secret.
        shown = _JSON_SCALAR.sub(lambda found: self._scalar(found[0]), text)
        if not (self._patterns or self._functions):
            return shown
        # The user's rule may span values, as in "pin": "1234". What it finds in a token stays.
        again = self._plain(shown, lambda found: self._token(found) if found in text else found)
        return again if _is_json(again) else shown

    def _plain(self, text: str, token: Callable[[str], str]) -> str:
        text = without_secrets(text, token, self._patterns)
        for function in self._functions:
            try:
                text = function(text)
            except Exception as error:  # Its message may quote the text.
                raise InputError(f"redact: the function raised {type(error).__name__}") from None
            if not isinstance(text, str):
                raise InputError(f"redact: the function gave {type(text).__name__}, not text")
        return text

    def _scalar(self, written: str) -> str:
        """One string or number, as JSON. What has no secret keeps its spelling."""
        is_string = written.startswith('"')
        value = json.loads(written) if is_string else written
        if (shown := self._data(value, {})) == value:
            return written
        is_number = not is_string and re.fullmatch(r"-?[1-9]\d*(\.\d+)?", shown)
        return shown if is_number else json.dumps(shown, ensure_ascii=False)

    def _token(self, secret: str) -> str:
        """A card's token is a number in the card's layout, so it is read and compared as one."""
        card = card_digits(secret)
        keyed = hmac.digest(self._key, (card or secret).encode(errors="surrogatepass"), "sha256")
        if card is None:
            return f"redacted_{keyed.hex()[:20]}"
        digits = iter(_CARD_PREFIX + str(int.from_bytes(keyed))[::-1])
        return "".join(next(digits) if char.isdecimal() else char for char in secret)

    @cached_property
    def _key(self) -> bytes:
        try:
            return self._given_key.encode() if self._given_key else _key_beside(self._log)
        except OSError as error:
            cause = f"the redaction key cannot be kept beside it ({error.strerror})"
            raise InputError(f"{cause}; check the folder, or set {KEY_VARIABLE}") from error


def _key_beside(log: Path) -> bytes:
    """The first writer makes it. A link is made whole or not at all, and replaces nothing."""
    path = log.with_name(f".{log.name}.key")
    if not path.exists():
        with NamedTemporaryFile(dir=log.parent, prefix=path.name) as new, suppress(FileExistsError):
            new.write(os.urandom(32).hex().encode())
            new.flush()
            os.fsync(new.fileno())
            os.link(new.name, path)
    if len(key := path.read_bytes().strip()) < _SHORTEST_KEY:
        raise InputError(f"{path} holds no key; restore it, or delete it to get new tokens")
    return key


def _is_json(text: str) -> bool:
    try:
        return text.lstrip()[:1] in ("{", "[") and json.loads(text, parse_int=str) is not None
    except (ValueError, RecursionError):
        return False


def _plan_in(output: Any, request: Request) -> Plan | None:
    try:
        return parse_plan(output, request.tools)
    except PlanParseError:
        return None
