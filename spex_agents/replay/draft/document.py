"""A draft as a TOML file.

A proposal is one line behind "# ", and is whole without any other. Explanations are behind "## ",
so they are still comments if an editor uncomments a whole block.
"""

import textwrap
from collections.abc import Iterator, Sequence

from spex_agents.policy.policy import DEFAULT_POLICY
from spex_agents.replay.draft.drafting import PolicyDraft
from spex_agents.replay.draft.overview import changes_by, marked_turns, overview
from spex_agents.replay.draft.proposal import Proposal
from spex_agents.replay.draft.toml_text import assignment, literal
from spex_agents.replay.excerpts import shortened

_WIDTH = 100
_LONGEST_PARAGRAPH = 1000
_INDENT = "    "
_INTRODUCTIONS = {
    "reads": (
        "A read runs with no check. Enable one only if you know that it changes nothing, and sends"
        " nothing to a place that the model chooses. Names and descriptions can mislead."
    ),
    "fetches": (
        "A fetch reads from an address that the model chooses. It runs with no check only if the"
        " user typed that address."
    ),
    "exempt": (
        "An exempt tool runs with no check. Enable one only if you know that it changes nothing,"
        " and sends nothing to a place that the model chooses. Names and descriptions can mislead."
    ),
    "limits": (
        "A limit holds whatever the models say. These are the most that the log shows in turns that"
        " are not blocked, so leave room above them. To enable one, remove the # before it. Add"
        ' otherwise = "ask" to have a person decide.'
    ),
    "rules": "A rule loosens how one field is compared. Enable it only if the example is harmless.",
    "origins": (
        "An origin rule says who may give a value, whatever the verifier says. It only tightens."
        " Keep a tool as a source only if no stranger can write to what it returns."
    ),
}


def as_toml(draft: PolicyDraft, logs: Sequence[str], *, examples: bool = True) -> str:
    return "\n".join(_PolicyText(draft, examples).lines(logs)) + "\n"


class _PolicyText:
    def __init__(self, draft: PolicyDraft, examples: bool) -> None:
        self._draft = draft
        self._examples = examples

    def lines(self, logs: Sequence[str]) -> Iterator[str]:
        for paragraph in overview(self._draft, logs):
            yield from _comment(paragraph)
        yield from self._settings()
        for setting in ("reads", "fetches", "exempt"):
            yield from self._tool_list(setting)
        yield from self._writes()
        yield from self._limits()
        yield from self._table("rules")
        yield from self._strict_fields()
        yield from self._table("origins")

    def _settings(self) -> Iterator[str]:
        policy = self._draft.policy
        names = ("agents", "threshold", "exact", "order", "subset")
        changed = [n for n in names if getattr(policy, n) != getattr(DEFAULT_POLICY, n)]
        if changed:
            yield ""
            yield from (assignment(name, value=getattr(policy, name)) for name in changed)

    def _tool_list(self, setting: str) -> Iterator[str]:
        kept, proposals = getattr(self._draft.policy, setting), self._draft.proposals(setting)
        if not (kept or proposals):
            return
        yield from _heading(setting.capitalize(), _INTRODUCTIONS[setting])
        yield f"{setting} = ["
        yield from (f"{_INDENT}{literal(pattern)}," for pattern in kept)
        for index, proposal in enumerate(proposals):
            yield from [""] * bool(index or kept)
            yield f"{_INDENT}# {literal(proposal.pattern)},"
            yield from self._evidence(proposal, _INDENT)
        yield "]"

    def _limits(self) -> Iterator[str]:
        kept = self._draft.policy.limits
        # An amount is a value from the log, as an example is.
        seen = [one for one in self._draft.limits if self._examples or "field" not in one.entry]
        if not (kept or seen):
            return
        yield from _heading("Limits", _INTRODUCTIONS["limits"])
        yield "limits = ["
        yield from (f"{_INDENT}{literal(entry)}," for entry in kept)
        for index, one in enumerate(seen):
            yield from [""] * bool(index or kept)
            yield f"{_INDENT}# {literal(one.entry)},"
            yield from _comment(f"  {one.evidence}", _INDENT)
        yield "]"

    def _table(self, setting: str) -> Iterator[str]:
        kept, proposals = getattr(self._draft.policy, setting), self._draft.proposals(setting)
        if not (kept or proposals):
            return
        yield from _heading(setting.capitalize(), _INTRODUCTIONS[setting])
        yield f"[{setting}]"
        for tool, fields in kept.items():
            yield from (assignment(tool, path, value=value) for path, value in fields.items())
        for proposal in proposals:
            yield ""
            yield f"# {assignment(proposal.pattern, proposal.path, value=proposal.value)}"
            yield from self._evidence(proposal, "")

    def _evidence(self, proposal: Proposal, indent: str) -> Iterator[str]:
        draft = self._draft
        paragraphs = list(proposal.evidence)
        if proposal.example and self._examples:
            paragraphs.append(f"Example: {proposal.example}")
        paragraphs.append(changes_by(proposal, draft))
        paragraphs += marked_turns(draft.alone[proposal].marked.values())
        for paragraph in paragraphs:
            yield from _comment(f"  {paragraph}", indent)

    def _writes(self) -> Iterator[str]:
        if not self._draft.writes:
            return
        yield from _heading("Writes", "Each call of these is checked, so they need no line.")
        yield from _comment("  calls  blocked  tool")
        for write in self._draft.writes:
            tool = self._draft.survey.tools[write.name]
            yield from _comment(f"{tool.calls:>7,}{tool.blocks:>9,}  {write.name}: {write.why}")

    def _strict_fields(self) -> Iterator[str]:
        if self._draft.strict:
            yield from _heading(
                "Fields that stay strict",
                "These are behind blocks too. Read their turns in the report: a block may be"
                " right, or the call may need a person's review.",
            )
        for one in self._draft.strict:
            yield from _comment("")
            yield from _comment(f"{one.name}: {one.why}.")
            if one.example and self._examples:
                yield from _comment(f"  Example: {one.example}")


def _heading(title: str, introduction: str) -> Iterator[str]:
    yield from ("", "", f"## ---- {title} ".ljust(_WIDTH, "-"))
    yield from _comment(introduction)


def _comment(text: str, indent: str = "") -> list[str]:
    """Every explanation passes through here, so that no text from a log can end its comment."""
    text = shortened(text, _LONGEST_PARAGRAPH)
    margin = text[: len(text) - len(text.lstrip(" "))]
    lines = textwrap.wrap(
        text.lstrip(" "),
        _WIDTH,
        initial_indent=f"{indent}## {margin}",
        subsequent_indent=f"{indent}## {margin}{'  ' * bool(margin)}",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines or [f"{indent}##"]
