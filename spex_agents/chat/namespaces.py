"""A call that names an offered tool, but not in that tool's namespace."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spex_agents.chat.answers import Answer
from spex_agents.chat.tools import client_tools, normalize_tools, tool_name, tools_after


def with_namespaces_checked(answer: Answer, request: Mapping[str, Any]) -> Answer:
    """Such an answer to a Responses request gets a flaw.

    A client that goes by the name alone would run the tool, and no rule for it would have applied.
    """
    if not answer.calls:
        return answer
    tools = tools_after(request.get("input"), normalize_tools(request.get("tools")))
    offered = set(map(tool_name, client_tools(tools)))
    by_bare_name = {_bare(name): name for name in sorted(offered)}
    for call in answer.calls:
        meant = by_bare_name.get(_bare(call.name))
        if meant and call.kind != "built_in" and call.name not in offered:
            return replace(answer, flaw=f"{call.name!r} is not offered, but could run as {meant!r}")
    return answer


def _bare(name: str) -> str:
    return name.rpartition(".")[2]
