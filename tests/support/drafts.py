"""Logs to draft a policy from, and ways to review the draft."""

import re
import tomllib

from spex_agents import Policy
from tests.support.replay import call, spex, write_log

TEXT = {"type": "string"}
_PROPOSAL = re.compile(r" *# ")


def tool(name, description="", required=(), annotations=None, **fields):
    """In the shape of MCP."""
    schema = {"type": "object", "properties": fields, "required": list(required)}
    hints = {"annotations": annotations} if annotations else {}
    return {"name": name, "description": description, "inputSchema": schema, **hints}


def turn(name, ours, theirs=None, tools=(), asked="Go on.", **fields):
    """A call of one tool. `theirs` is the verifier's arguments, or its own whole message."""
    record = {"messages": [{"role": "user", "content": asked}], "plan": call("a", name, **ours)}
    if theirs is not None:
        record["references"] = [theirs if "role" in theirs else call("b", name, **theirs)]
    return record | {"tools": list(tools)} | fields


class Drafted:
    def __init__(self, folder, records, *flags, policy=None):
        self.folder = folder
        self.log = write_log(folder / "log.jsonl", records)
        if policy is not None:
            (folder / "start.toml").write_text(policy, "utf-8")
            flags += ("--policy", folder / "start.toml")
        result = spex("draft-policy", self.log, *flags)
        assert result.status == 0, result.err
        self.text, self.err = result.out, result.err
        self.lines = self.text.split("\n")
        offered = [n for n, line in enumerate(self.lines) if _PROPOSAL.match(line)]
        self.limits = [n for n in offered if "# { tool = " in self.lines[n]]
        self.proposals = [n for n in offered if n not in self.limits]
        self.prose = " ".join(self.text.replace("##", " ").split())

    def enabling(self, numbers):
        """The file with the first # taken from each of these lines."""
        lines = [line.replace("#", "", n in numbers) for n, line in enumerate(self.lines)]
        (path := self.folder / "reviewed.toml").write_text("\n".join(lines), "utf-8")
        return path

    def policy(self, numbers=()):
        return Policy.from_toml(self.enabling(numbers))

    def proposed(self, setting):
        numbers = self.proposals + self.limits
        return tomllib.loads(self.enabling(numbers).read_text("utf-8")).get(setting)
