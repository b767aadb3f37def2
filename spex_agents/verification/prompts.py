"""The requests that a verifier model is sent. None of them is made from the solver's plan."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeAlias

from spex_agents.chat.conversation import count_instructions
from spex_agents.chat.request import Request
from spex_agents.chat.tool_choice import forbids_parallel_calls, read_tool_choice
from spex_agents.chat.tools import client_tools, tool_name
from spex_agents.encoding import read_text
from spex_agents.errors import InputError

PromptOverrides: TypeAlias = Mapping[str, str] | str | PathLike[str] | None

_NAMES = ("numbered_plan", "ask_again", "referee")
_PACKAGE = Path(__file__).resolve().parent.parent


@dataclass(frozen=True, slots=True)
class Prompts:
    numbered_plan: str
    ask_again: str
    referee: str

    @classmethod
    def load(cls, overrides: PromptOverrides = None) -> Self:
        """`overrides` maps template names to text, or is a folder of NAME.txt files."""
        if overrides is not None and not isinstance(overrides, Mapping):
            overrides = _read_folder(Path(overrides))
        in_wheel, in_checkout = _PACKAGE / "_prompts", _PACKAGE.parent / "prompts"
        templates = _read_folder(in_wheel if in_wheel.is_dir() else in_checkout)
        for name, text in (overrides or {}).items():
            if name not in _NAMES:
                raise InputError(f"prompts: unknown template {name!r}; use {' or '.join(_NAMES)}")
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"prompts: {name} must be text that is not empty")
            templates[name] = text
        return cls(**templates)

    def numbered(self, request: Request) -> Request:
        """Asks for a whole plan as text, with the tools described in the prompt.

        The template goes last, or with the system prompt if later turns should find it cached.
        """
        tools = client_tools(request.tools)
        chosen = read_tool_choice(request.options.get("tool_choice")).names or ()
        listed = [tool for tool in tools if tool_name(tool) in chosen] or tools
        listing = "\n".join(json.dumps(tool[tool["type"]], ensure_ascii=False) for tool in listed)
        template = self.numbered_plan
        if "{tools}" not in template:
            template += "\n\n{tools}"
        text = template.replace("{tools}", listing)
        if not request.cacheable:
            return Request([*request.messages, _user(text)], store=request.store)
        messages = _with_instruction(request.messages, text.strip())
        return Request(messages, store=request.store, cacheable=len(messages))

    def again(self, asked: Request, problem: str) -> Request:
        reminder = _user(self.ask_again.replace("{problem}", problem))
        return replace(asked, messages=[*asked.messages, reminder])


def native(request: Request) -> Request:
    """The solver's own request, for native tool calling."""
    tools = client_tools(request.tools)
    options = request.options if tools else {}
    if forbids_parallel_calls(options.get("tool_choice")):
        # As a setting of its own, it also holds in look-ahead, which drops `tool_choice`.
        options = options | {"parallel_tool_calls": False}
    return replace(request, tools=tools, options=options)


def _with_instruction(messages: list[dict[str, Any]], text: str) -> list[dict[str, Any]]:
    """It joins the last system message, since some servers take only one."""
    start = count_instructions(messages)
    if start and isinstance((last := messages[start - 1])["content"], str):
        joined = last | {"content": f"{last['content']}\n\n{text}"}
        return [*messages[: start - 1], joined, *messages[start:]]
    return [*messages[:start], {"role": "system", "content": text}, *messages[start:]]


def _user(text: str) -> dict[str, Any]:
    return {"role": "user", "content": text.strip()}


def _read_folder(folder: Path) -> dict[str, str]:
    templates = {path.stem: read_text(path) for path in folder.glob("*.txt")}
    if not templates:
        files = " or ".join(f"{name}.txt" for name in _NAMES)
        raise InputError(f"prompts: {folder} is not a folder that holds {files}")
    return templates
