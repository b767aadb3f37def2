"""Writes reference.md from the docstrings and the commands' help: python docs/write_reference.py"""

import re
from collections.abc import Iterator
from pathlib import Path

import griffe
from typer.main import get_command

from spex_agents.cli.app import app

PAGE = Path(__file__).with_name("reference.md")
PUBLIC_MODULES = [
    "",
    ".langchain",
    ".openai_agents",
    ".pydantic_ai",
    ".openai",
    ".gate",
    ".gate.store",
    ".telemetry.otel",
    ".telemetry.prometheus",
    ".testing",
    ".proofs",
    ".protocol",
    ".hashing",
]
INTRO = """# Reference

Every public name and command. All else is private and may change. This page is written from the
docstrings by `python docs/write_reference.py`."""
WIDTH = 100
NAMED_ITEM = re.compile(r"^ {0,4}(\*{0,2}[a-z_]\w*(?:, [a-z_]\w*)*): (?=\S)")


def reference() -> str:
    package = griffe.load("spex_agents", search_paths=[PAGE.parent.parent])
    modules = [package[suffix[1:]] if suffix else package for suffix in PUBLIC_MODULES]
    contents = ", ".join(f"[`{each.path}`](#{each.path.replace('.', '')})" for each in modules)
    parts = [INTRO, f"{contents}, [commands](#commands)"]
    for module in modules:
        parts += [f"## `{module.path}`", prose(module)]
        for name in module.exports:
            parts += describe(module[str(name)])
    parts += ["## Commands", *describe_commands("spex", get_command(app))]
    return "\n\n".join(filter(None, parts)) + "\n"


def describe(item: griffe.Alias) -> Iterator[str]:
    yield f"### `{item.name}`"
    yield f"```py\n{declaration(item)}\n```"
    yield prose(item)
    if item.is_class:
        yield prose(item.members["__init__"]) if "__init__" in item.members else ""
        yield "\n".join(map(describe_member, filter(is_public, item.members.values())))


def is_public(member: griffe.Alias) -> bool:
    text = member.docstring.value if member.docstring else ""
    return bool(text) and "Internal:" not in text and not member.name.startswith("_")


def describe_member(member: griffe.Alias) -> str:
    head = call(member.name, member, typed=False) if member.is_function else member.name
    return f"- `{head}`: " + prose(member).replace("\n", "\n  ").replace("\n  \n", "\n\n")


def declaration(item: griffe.Alias) -> str:
    if item.is_function:
        return call(item.name, item)
    if item.is_attribute:
        return f"{item.name} = {item.value}" if "TypeAlias" in str(item.annotation) else item.name
    if "__init__" in item.members:
        return call(item.name, item.members["__init__"])
    bases = f"({', '.join(map(str, item.bases))})" if item.bases else ""
    fields = [
        f"\n    {name}: {member.annotation}"
        for name, member in item.members.items()
        if member.is_attribute and member.annotation and not name.startswith("_")
    ]
    return f"class {item.name}{bases}" + "".join(fields)


def call(name: str, function: griffe.Alias, *, typed: bool = True) -> str:
    written: list[str] = []
    for each in function.parameters:
        if each.name in ("self", "cls") or each.name.startswith("_"):
            continue
        stars = {"variadic positional": "*", "variadic keyword": "**"}.get(each.kind.value, "")
        if each.kind.value == "keyword-only" and not any(w.startswith("*") for w in written):
            written.append("*")
        hint = f": {each.annotation}" if typed and each.annotation else ""
        default = "" if stars or each.default is None else f"={each.default}"
        written.append(stars + each.name + hint + default.replace("=", " = " if hint else "=", 1))
    start = f"{'async ' * ('async' in function.labels)}{name}("
    end = f") -> {function.returns}" if typed and str(function.returns) != "None" else ")"
    line = start + ", ".join(written) + end
    if len(line) <= WIDTH or not typed:
        return line
    return start + "".join(f"\n    {each}," for each in written) + f"\n{end}"


def prose(item: griffe.Alias) -> str:
    """A docstring as Markdown. Its lines of the form `name: meaning` become a list."""
    text = re.sub(
        r"^(Args|Attributes):\n", "", item.docstring.value if item.docstring else "", flags=re.M
    )
    paragraphs = []
    for paragraph in text.split("\n\n"):
        lines = paragraph.splitlines()
        if lines and NAMED_ITEM.match(lines[0]):
            lines = [
                NAMED_ITEM.sub(r"- `\1`: ", line) if NAMED_ITEM.match(line) else f"  {line.strip()}"
                for line in lines
            ]
        paragraphs.append("\n".join(lines))
    return "\n\n".join(paragraphs)


def describe_commands(name: str, command) -> Iterator[str]:
    for word, child in getattr(command, "commands", {}).items():
        if hasattr(child, "commands"):
            yield from describe_commands(f"{name} {word}", child)
            continue
        yield f"### `{name} {word}`"
        yield (child.help or "").replace("\b\n", "").strip()
        rows = [describe_parameter(each) for each in child.params if not each.hidden]
        yield "\n".join(["| Argument | Meaning |", "|---|---|", *rows]) if rows else ""


def describe_parameter(parameter) -> str:
    if parameter.param_type_name == "argument":
        usage = parameter.metavar or parameter.name.upper()
    else:
        usage = " ".join(filter(None, [", ".join(parameter.opts), parameter.metavar]))
    meaning = " ".join((parameter.help or "").split())
    if parameter.default and parameter.show_default is True:
        meaning += f" Default: {getattr(parameter.default, 'value', parameter.default)}."
    return "| `{}` | {} |".format(*(cell.replace("|", "\\|") for cell in (usage, meaning.strip())))


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
