"""What counts as the same plan."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, Protocol

from spex_agents.chat.tools import Tools, tool_schemas
from spex_agents.encoding import read_text
from spex_agents.errors import InputError
from spex_agents.matching.rules import (
    PlacedRule,
    RuleSpec,
    check_choice,
    check_threshold,
    read_rules,
)
from spex_agents.matching.schema import may_hold

_FILE_KEYS = ("threshold", "exact", "order", "subset", "exempt", "rules")


class Embedder(Protocol):
    """Any LangChain `Embeddings` is one."""

    def embed_documents(self, texts: list[str], /) -> list[list[float]]: ...


@dataclass(frozen=True, kw_only=True)
class Policy:
    """How a plan is compared with its reference.

    threshold: the lowest field score that passes. Only free text scores between 0 and 1.
    exact: compare every value exactly. No embedding model is loaded.
    order: "strict", "free", or "auto", where order counts if either plan is a sequence.
    subset: the plan may leave out steps of the reference.
    exempt: tools, by name or wildcard, whose calls are not compared.
    rules: by tool and then by field path, a rule or a `(value, reference) -> bool` function.
    embedder: replaces all-MiniLM-L6-v2.
    """

    threshold: float = 0.8
    exact: bool = False
    order: Literal["auto", "strict", "free"] = "auto"
    subset: bool = False
    exempt: Collection[str] = ()
    rules: Mapping[str, Mapping[str, RuleSpec]] = field(default_factory=dict)
    embedder: Embedder | None = None
    agents: bool = False
    reads: Collection[str] = ()
    fetches: Collection[str] = ()
    _placed: tuple[PlacedRule, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_threshold(self.threshold, "threshold")
        check_choice(self.order, ("auto", "strict", "free"), "order: ", "order")
        for name in ("exact", "subset"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name}: expected true or false, got {getattr(self, name)!r}")
        is_list = isinstance(self.exempt, list | tuple | set | frozenset)
        if not is_list or not all(isinstance(name, str) for name in self.exempt):
            raise InputError(f"exempt: expected a list of tool names, got {self.exempt!r}")
        if self.embedder is not None and not hasattr(self.embedder, "embed_documents"):
            raise InputError(f"embedder: {type(self.embedder).__name__} has no embed_documents")
        object.__setattr__(self, "exempt", tuple(sorted(self.exempt)))
        object.__setattr__(self, "_placed", read_rules(self.rules))

    @classmethod
    def for_agents(
        cls, *, reads: Collection[str] = (), fetches: Collection[str] = (), **settings: Any
    ) -> Policy:
        """Asks of each action whether the verifier, left to go on, would do it too."""
        return cls(agents=True, reads=reads, fetches=fetches, **settings)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Policy:
        text = read_text(Path(path))
        try:
            settings = tomllib.loads(text)
            for key in settings:
                check_choice(key, _FILE_KEYS, "", "key")
            return cls(**settings)
        except (tomllib.TOMLDecodeError, InputError) as error:
            raise InputError(f"{path}: {error}") from None

    def is_exempt(self, tool: str) -> bool:
        return any(fnmatchcase(tool, pattern) for pattern in self.exempt)

    def effect_of(self, tool: str) -> Literal["read", "fetch", "write"]:
        """A tool that is not declared is a write."""
        if any(fnmatchcase(tool, pattern) for pattern in self.fetches):
            return "fetch"
        return "read" if any(fnmatchcase(tool, pattern) for pattern in self.reads) else "write"

    def unknown_names(self, tools: Tools) -> list[str]:
        """A warning for each rule or exemption that names none of these tools or their fields."""
        schemas = tool_schemas(tools)
        if not schemas:
            return []
        warnings = [
            f"policy exempts {pattern!r}, which names no known tool"
            for pattern in self.exempt
            if not any(fnmatchcase(name, pattern) for name in schemas)
        ]
        for placed in self._placed:
            named = [schema for name, schema in schemas.items() if fnmatchcase(name, placed.tool)]
            if not any(may_hold(schema, placed.segments) for schema in named):
                unknown = "field" if named else "tool"
                warnings.append(
                    f"policy rule {placed.tool}.{placed.field} names no known {unknown}"
                )
        return warnings


DEFAULT_POLICY = Policy()


def rules_for(policy: Policy, tool: str) -> list[PlacedRule]:
    return [placed for placed in policy._placed if fnmatchcase(tool, placed.tool)]


def has_comparator(policy: Policy) -> bool:
    return any(placed.rule.comparator for placed in policy._placed)


def without_comparators(policy: Policy) -> Policy:
    """For proofs: a function cannot be hashed, so its field is exact there."""
    if not has_comparator(policy):
        return policy
    rules = {
        tool: {path: "exact" if callable(spec) else spec for path, spec in fields.items()}
        for tool, fields in policy.rules.items()
    }
    return replace(policy, rules=rules)


def hashing_settings(policy: Policy) -> dict[str, Any]:
    """The settings that decide a plan's hashes, as JSON that `Policy(**settings)` takes."""
    rules: dict[str, dict[str, Any]] = {}
    for placed in without_comparators(policy)._placed:
        rule = placed.rule
        number = {"match": "number", "absolute": rule.absolute, "relative": rule.relative}
        spec = number if rule.match == "number" else rule.match
        rules.setdefault(placed.tool, {})[placed.field] = spec
    return {"exact": policy.exact, "exempt": list(policy.exempt), "rules": rules}
