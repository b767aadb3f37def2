"""What counts as the same plan."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, Protocol

from spex_agents.chat.tools import Tools, tool_schemas
from spex_agents.encoding import read_text
from spex_agents.errors import InputError
from spex_agents.policy.declarations import (
    STRICTEST_FIRST,
    Declarations,
    check_declared_once,
    names_tool,
    read_patterns,
    warnings_about,
)
from spex_agents.policy.leaves import may_hold
from spex_agents.policy.limits import Limit, limit_warnings, read_limits
from spex_agents.policy.origins import OriginRule, read_origin_rules, unknown_origin_names
from spex_agents.policy.rules import (
    PlacedRule,
    RuleSpec,
    check_choice,
    check_threshold,
    read_rules,
)

_FILE_KEYS = (
    "threshold",
    "exact",
    "order",
    "subset",
    "rules",
    "origins",
    "limits",
    "agents",
    *STRICTEST_FIRST,
)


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
    origins: by tool and then by field path, who may give the value: "user", "system" or tools.
    limits: bounds that hold whatever the models say, such as
        `{"tool": "refund", "field": "amount", "max": 500}`. See docs/limits.md.
    embedder: replaces all-MiniLM-L6-v2.
    agents, reads, fetches: see `for_agents`.
    """

    threshold: float = 0.8
    exact: bool = False
    order: Literal["auto", "strict", "free"] = "auto"
    subset: bool = False
    exempt: Collection[str] = ()
    rules: Mapping[str, Mapping[str, RuleSpec]] = field(default_factory=dict)
    origins: Mapping[str, Mapping[str, Collection[str]]] = field(default_factory=dict)
    limits: Sequence[Mapping[str, Any]] = ()
    embedder: Embedder | None = None
    agents: bool = False
    reads: Collection[str] = ()
    fetches: Collection[str] = ()
    origin_rules: tuple[OriginRule, ...] = field(init=False, repr=False, compare=False)
    parsed_limits: tuple[Limit, ...] = field(init=False, repr=False, compare=False)
    _placed: tuple[PlacedRule, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_threshold(self.threshold, "threshold")
        check_choice(self.order, ("auto", "strict", "free"), "order: ", "order")
        for name in ("exact", "subset", "agents"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name}: expected true or false, got {getattr(self, name)!r}")
        for name in STRICTEST_FIRST:
            object.__setattr__(self, name, read_patterns(getattr(self, name), name))
        if not self.agents and (self.reads or self.fetches):
            raise InputError(
                f"{'reads' if self.reads else 'fetches'}: only the agent policy takes this; "
                "use Policy.for_agents(...), or agents = true in a policy file"
            )
        check_declared_once(self._declarations())
        if self.embedder is not None and not hasattr(self.embedder, "embed_documents"):
            raise InputError(f"embedder: {type(self.embedder).__name__} has no embed_documents")
        object.__setattr__(self, "_placed", read_rules(self.rules))
        object.__setattr__(self, "origin_rules", read_origin_rules(self.origins))
        object.__setattr__(self, "parsed_limits", read_limits(self.limits))
        object.__setattr__(self, "limits", tuple(self.limits))

    @classmethod
    def for_agents(
        cls, *, reads: Collection[str] = (), fetches: Collection[str] = (), **settings: Any
    ) -> Policy:
        """Asks of each action whether the verifier, left to go on, would do it too.

        reads: tools, by name or wildcard, that change nothing and send nothing to a place that
            the model chooses. They run unchecked.
        fetches: tools that read from an address that the model chooses. They run unchecked if the
            user typed the address.
        settings: any other setting of `Policy`.

        Every other tool is a write, and each call of it is an action.
        """
        return cls(agents=True, reads=reads, fetches=fetches, **settings)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Policy:
        """Reads a policy file. Raises `InputError`, which names the file and the cause."""
        text = read_text(Path(path))
        try:
            settings = tomllib.loads(text)
            for key in settings:
                check_choice(key, _FILE_KEYS, "", "key")
            return cls(**settings)
        except (tomllib.TOMLDecodeError, InputError) as error:
            raise InputError(f"{path}: {error}") from None
        except RecursionError:  # From the TOML reader, or from showing the value in an error.
            raise InputError(f"{path}: its tables or lists are nested too deeply") from None

    def is_exempt(self, tool: str) -> bool:
        """A tool that is also a fetch is not exempt: the stricter declaration holds."""
        return names_tool(self.exempt, tool) and not names_tool(self.fetches, tool)

    def effect_of(self, tool: str) -> Literal["read", "fetch", "write"]:
        """A tool that is not declared is a write, and so is an exempt one."""
        if names_tool(self.fetches, tool):
            return "fetch"
        is_read = names_tool(self.reads, tool) and not names_tool(self.exempt, tool)
        return "read" if is_read else "write"

    def unknown_names(self, tools: Tools) -> list[str]:
        """A warning for each rule or declaration that names none of these tools or their fields.

        There is also one for each tool that wildcards give two effects.
        """
        schemas = tool_schemas(tools)
        if not schemas:
            return []
        warnings = list(warnings_about(self._declarations(), schemas))
        for placed in self._placed:
            named = [schema for name, schema in schemas.items() if fnmatchcase(name, placed.tool)]
            if not any(may_hold(schema, placed.segments) for schema in named):
                unknown = "field" if named else "tool"
                warnings.append(
                    f"policy rule {placed.tool}.{placed.field} names no known {unknown}"
                )
        warnings += limit_warnings(self.parsed_limits, schemas)
        return warnings + unknown_origin_names(self.origin_rules, schemas)

    def _declarations(self) -> Declarations:
        return {name: getattr(self, name) for name in STRICTEST_FIRST}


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
    settings = {"exact": policy.exact, "exempt": list(policy.exempt), "rules": rules}
    if policy.agents:
        settings |= {"agents": True, "reads": list(policy.reads), "fetches": list(policy.fetches)}
    return settings
