import ast
from collections import Counter
from pathlib import Path

import spex_agents

PACKAGE = Path(spex_agents.__file__).parent
LAYERS = [
    {"errors", "canonical", "deadline", "encoding", "recent", "shortening", "threads"},
    {"hashing"},
    {"protocol"},
    {"chat"},
    {"plans"},
    {"verdict"},
    {"models"},
    {"policy"},
    {"matching"},
    {"proofs"},
    {"records"},
    {"planlog"},
    {"logs"},
    {"judging"},
    {"verification"},
    {"gate", "replay"},
    {"telemetry"},
    {"langchain", "openai", "openai_agents", "pydantic_ai", "proxy", "testing", "inbox"},
    {"cli", "__main__", "__init__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imported_parts(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("spex_agents."):
        yield node.module.split(".")[1]
    for child in ast.iter_child_nodes(node):
        yield from imported_parts(child)


def test_imports_run_down_the_layers():
    upward = [
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(ast.parse(path.read_bytes()))
        if HEIGHT[part] > HEIGHT[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert upward == []


def test_every_exported_name_loads():
    assert [
        getattr(spex_agents, name).__name__ for name in spex_agents.__all__
    ] == spex_agents.__all__


def test_no_two_types_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
