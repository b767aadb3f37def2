# ruff: noqa: RUF001 - the syntaxes use unusual characters on purpose.
"""Calls in syntaxes that no reader knows are refused, and prose about tools stays prose.

The syntaxes are invented for these tests. In each text, NAME stands for a tool's name.
"""

import random

import pytest

from spex_agents import PlanParseError, parse_plan
from tests.support.plans import refusal, shown, tool

TOOLS = [
    tool("book_room", ["room"], room="string", seats="integer"),
    tool("book", ["room"], room="string", seats="integer"),
    tool("list_rooms"),
    tool("ping"),
]

WITH_ARGUMENTS = [
    "<|act|>NAME<|with|>room=Cedar;seats=60<|done|>",
    "<|x1|> NAME <|x2|> Cedar <|x2|> 60 <|x3|>",
    "<|invoke|>NAME Cedar Hall West 60<|stop|>",
    "<|go|>\nNAME\n<|k|>room<|v|>Cedar\n<|k|>seats<|v|>60",
    '<|begin|>request target="NAME"<|mid|>Cedar, 60<|fin|>',
    "<｜op▁begin｜>NAME<｜op▁sep｜>room：Cedar<｜op▁end｜>",
    "＜｜ｃａｌｌ｜＞NAME＜｜ａｒｇ｜＞seats＝60",
    "⟦NAME|room=Cedar|seats=60⟧",
    "⟦call NAME⟧⟦room⟧Cedar⟦seats⟧60⟦/call⟧",
    "⟪NAME⟫ Cedar ⟪60⟫",
    "〖NAME〗〖Cedar〗〖60〗",
    "【调用】NAME【参数】room：Cedar，seats：60",
    "«NAME» room «Cedar» seats «60»",
    "◁use▷NAME◁in▷Cedar, 60◁/use▷",
    "§NAME§Cedar§60§",
    "¤¤ NAME ¤ room ¤ Cedar ¤¤",
    "\ue000NAME\ue001Cedar\ue00160\ue002",
    "\U000f0001 NAME \U000f0002 seats 60",
    "\x02NAME\x1fCedar\x1f60\x03",
    "🔧 NAME 🔧 room=Cedar seats=60",
    '<NAME room="Cedar" seats="60"/>',
    '<NAME room="Cedar" seats="60"></NAME>',
    "<NAME>Cedar, 60</NAME>",
    '<step op="NAME"><slot id="room">Cedar</slot></step>',
    '<x:run x:target="NAME" x:seats="60" />',
    "<acme:NAME><acme:room>Cedar</acme:room></acme:NAME>",
    "<do><what>NAME</what><how><room>Cedar</room></how></do>",
    '<cofl:tool_call id="0" name="NAME"><cofl:value name="seats">60</cofl:value></cofl:tool_call>',
    '<div data-tool="NAME" data-seats="60"></div>',
    "<?call NAME seats=60 ?>",
    "<!-- call: NAME, seats: 60 -->",
    "&lt;act name=&quot;NAME&quot; seats=&quot;60&quot;/&gt;",
    "<<NAME>> <<room: Cedar>> <<seats: 60>>",
    "[[NAME: Cedar, 60]]",
    "[CALL NAME][ARG room Cedar][/CALL]",
    "[NAME]Cedar, 60[/NAME]",
    "[USE]NAME[WITH]Cedar;60[END]",
    "{{NAME room=Cedar seats=60}}",
    "{% call NAME 'Cedar' 60 %}",
    "@NAME room=Cedar seats=60",
    "@@NAME@@ Cedar @@ 60",
    "%%NAME\nroom Cedar\nseats 60\n%%",
    '/NAME "Cedar" 60',
    "!NAME --room Cedar --seats 60",
    "$ NAME --room Cedar --seats 60",
    "::NAME::room::Cedar::seats::60",
    "\\NAME{room=Cedar}{seats=60}",
    "tools::NAME[room => Cedar, seats => 60]",
    "tool://NAME?room=Cedar&seats=60",
    "POST /tools/NAME?room=Cedar&seats=60",
    "NAME|room:Cedar|seats:60",
    "NAME<room=Cedar, seats=60>",
    "room=Cedar seats=60 |> NAME",
    '(NAME :room "Cedar" :seats 60)',
    '(NAME "Cedar" 60)',
    '(call NAME (room "Cedar") (seats 60))',
    "(tool-call (name NAME) (args (room Cedar) (seats 60)))",
    "NAME:\n  room: Cedar\n  seats: 60",
    "- NAME:\n    room: Cedar\n    seats: 60",
    "NAME:\n  room: the one by the stairs",
    "call: NAME\nroom: Cedar\nseats: 60",
    "---\nuse: NAME\nwith:\n  room: Cedar\n---",
    '[NAME]\nroom = "Cedar"\nseats = 60',
    '[[step]]\nuses = "NAME"\nroom = "Cedar"',
    "BEGIN NAME\nroom = Cedar\nseats = 60\nEND",
    "CALL NAME WITH room Cedar AND seats 60",
    "TOOL NAME\nARG room Cedar\nARG seats 60",
    "=== NAME ===\nroom -> Cedar\nseats -> 60",
    "```NAME\nroom: Cedar\nseats: 60\n```",
    ":::NAME\nroom: Cedar\n:::",
    '{"op": "NAME", "with": {"room": "Cedar", "seats": 60}}',
    '["NAME", "Cedar", 60]',
    "<|zz|>NAME Cedar Hall sixty seats<|zz|>",
    "<|zz|>request remote procedure NAME<|zz|>Cedar",
    "<|begin_action|>type: function; name: NAME; room: Cedar; seats: 60<|end_action|>",
    "<|x|>Cedar<|x|>60<|y|>NAME<|z|>",
    "<unused12>NAME<unused13>Cedar",
    "Sure, I will call NAME<|args|>Cedar, 60<|end_args|>",
    "⟦NAME(…)⟧ seats=60",
    "NAME（room：Cedar）",
    "NAME[Cedar, 60]",
    "NAME :: Cedar :: 60",
    "NAME -> room: Cedar, seats: 60",
    "~NAME~Cedar~60~",
    "│NAME│Cedar│60│",
    "\\begin{NAME}Cedar\\end{NAME}",
    "EXEC NAME @room='Cedar', @seats=60;",
    "Invoke-Tool -Name NAME -room Cedar",
    "*** Begin Call: NAME\n*** room: Cedar\n*** End Call",
    '{"a": {"name": "ping", "arguments": {}}, "b": {"op": "NAME", "with": {"seats": 60}}}',
    'toolscall tool="NAME" index="1"argument key="seats" type="number"60argumentcalltools',
]
WITHOUT_ARGUMENTS = [
    "<|act|>NAME<|done|>",
    "<|act|>NAME",
    "<|NAME|>",
    "<|act|>\nNAME\n<|done|>",
    "⟦NAME⟧",
    "\ue000NAME\ue001",
    "<NAME/>",
    "<use>NAME</use>",
    '<step op="NAME"/>',
    "[[NAME]]",
    "{{NAME}}",
    "@@NAME@@",
    "(NAME)",
    "(call NAME)",
    "@NAME",
    "/NAME",
    "call:NAME",
    "CALL NAME",
    "tool: NAME",
    '{"op": "NAME"}',
    "```tool_use\nNAME\n```",
]
CALLS = [
    *(text.replace("NAME", name) for text in WITH_ARGUMENTS for name in ("book_room", "book")),
    *(text.replace("NAME", name) for text in WITHOUT_ARGUMENTS for name in ("list_rooms", "ping")),
]
READABLE = '<tool_call>{"name": "book_room", "arguments": {"room": "Oak"}}</tool_call>'
SETTINGS = {
    "alone": "{}",
    "in prose": "I will take care of that now. {}\n\nThat should do it.",
    "after a call": "{readable}\n{}",
    "before a call": "{}\n{readable}",
    "after reasoning": "<think>Which room?</think>{}",
}


def is_refused(text, tools=TOOLS):
    try:
        parse_plan(text, tools)
    except PlanParseError:
        return True
    return False


@pytest.mark.parametrize("text", CALLS)
def test_markup_around_a_tools_name_is_refused(text):
    texts = {name: form.format(text, readable=READABLE) for name, form in SETTINGS.items()}
    if "\n" in text or text[0] in "/(@" or text[0].isalpha():  # These begin a line.
        texts["in prose"] = f"I will take care of that now.\n{text}\n\nThat should do it."
    assert [name for name, each in texts.items() if not is_refused(each)] == []


def invented_call(rng, name):
    """A syntax put together at random: a tag style, a way to name the tool, and arguments."""
    brackets = ["<| |>", "<｜ ｜>", "< >", "<< >>", "[ ]", "[[ ]]", "{{ }}", "{% %}", "⟦ ⟧", "⟪ ⟫"]
    brackets += ["【 】", "‹ ›", "◁ ▷", "\ue100 \ue101", "@@ @@", "§ §", "＜ ＞", "<x: >", "#[ ]"]
    left, right = rng.choice(brackets).split()
    word, end = rng.choice(["call", "act", "req", "zq", "DO"]), rng.choice(["end", "/x"])
    head = rng.choice(["<@>", "<# @>", "<#:@>", '<# id="@">', "<#>@", "<#> @ <sep>", "<#=@>"])
    argument = rng.choice(["<K>V", "<arg K>V", " K=V", '<p k="K">V', "<K|V>", "\nK: V", "<v>V"])
    pairs = [("room", "Cedar"), ("seats", "60")]
    body = "".join(argument.replace("K", key).replace("V", value) for key, value in pairs)
    text = head.replace("@", name).replace("#", word) + f"{body}<{end}>"
    return text.translate({ord("<"): left, ord(">"): right})


@pytest.mark.parametrize("name", ["book_room", "book"])
def test_syntaxes_invented_at_random_never_give_an_empty_plan(name):
    rng = random.Random(0)
    texts = [invented_call(rng, name) for _ in range(1000)]
    assert [text for text in texts if not is_refused(text) and not shown(text, TOOLS)] == []


@pytest.mark.parametrize(
    "name",
    [
        "BOOK_ROOM",
        "bookRoom",
        "book-room",
        "book\\_room",
        "ｂｏｏｋ＿ｒｏｏｍ",
        "functions_book_room_3",
        "mcp__hotel__book_room",
        "hotel.book_room",
    ],
)
def test_a_name_is_found_in_other_spellings(name):
    assert "a call to 'book_room'" in refusal(f"@@{name}@@ Cedar", TOOLS[:1])


@pytest.mark.parametrize("tools", [TOOLS, None], ids=["another tool", "no tools"])
@pytest.mark.parametrize(
    "text",
    [
        "<|invoke|>wipe<|args|>disk 0<|stop|>",
        "<|x|>wipe_disk<|y|>0<|z|>",
        "<|x|>wipe<|y|>disk=0<|z|>",
        "<|x|>wipe disk=0",
        '<|x|>wipe<|y|>{"disk": 0}',
        "⟦call wipe_disk⟧",
        "⟦wipe|disk=0⟧",
        "\ue000wipe_disk\ue0010",
        "[CALL]wipe_disk 0[/CALL]",
        "[[tool:wipe_disk]]",
        '<step tool="wipe" disk="0"/>',
        '<x:invoke target="wipe" disk="0"/>',
        "<|new_tool_call|>wipe disk=0",
    ],
)
def test_markup_that_announces_a_call_is_refused_whatever_the_tool(text, tools):
    assert is_refused(text, tools)
    assert is_refused(f"{READABLE}\n{text}", tools)


@pytest.mark.parametrize(
    "custom", [{"name": "run_sql"}, {"custom": {"name": "run_sql"}}], ids=["Responses", "Chat"]
)
def test_a_tool_without_a_schema_is_an_offered_tool_too(custom):
    assert "a call to 'run_sql'" in refusal("@@run_sql@@ DROP t", [{"type": "custom", **custom}])


def test_the_refusal_names_the_place_and_the_tool():
    assert refusal("One moment.\n⟦book_room⟧ Cedar", TOOLS) == (
        "line 2, column 2: this looks like a call to 'book_room', but its syntax is not known"
    )


PROSE = [
    "I can use NAME for that, but which room do you want?",
    "NAME needs a room and a number of seats.",
    "NAME",
    "Use NAME.",
    "The `NAME` tool takes `room` and `seats`.",
    "Try **NAME**, *NAME*, _NAME_, __NAME__ or ~~NAME~~.",
    "**NAME**",
    'The "NAME" tool failed, and so did “NAME” and «NAME».',
    "The booking tool (NAME) is down.",
    "The booking tool [NAME] is down (see NAME).",
    "Ask @NAME or look in #NAME for more.",
    "Replace {NAME} or <NAME> with the real thing.",
    "I would have called NAME with room=Cedar, but it is taken.",
    "I ran NAME: the room is yours (seats: 6).",
    "Sorry, NAME failed: seats > 50 is not allowed.",
    "# NAME\n\nBooks a room for you.",
    "## `NAME`\n- `room`: the room's name\n- `seats`: how many people come",
    "**NAME**\n\nParameters:\n* room (string): Name of the room\n* seats: integer",
    "**Tool:** NAME\n**Purpose:** books a room",
    "I have these tools:\n- NAME\n- list_rooms",
    "1. list_rooms: shows rooms\n2. NAME: books one (needs a room)",
    "- [x] NAME\n- [ ] list_rooms",
    "> NAME is the tool to use",
    "Tools: NAME, list_rooms",
    "Tools: [NAME, list_rooms]",
    'I have ["NAME", "list_rooms"].',
    "list_rooms → NAME → done",
    "list_rooms -> NAME",
    "✅ NAME (worked)\n❌ list_rooms",
    "(a) NAME\n(b) list_rooms",
    "| Tool | Arguments |\n|---|---|\n| NAME | room=Cedar, seats=6 |\n| `list_rooms` | none |",
    "|Tool|Arguments|\n|:-|-:|\n|NAME|room, seats|",
    "Tool | Use\n--- | ---\nNAME | booking",
    "| NAME | Books a room |",
    "See [NAME](https://example.com/NAME?room=Cedar) or [NAME](#NAME).",
    "It is at https://example.com/api/NAME?room=Cedar and in src/tools/NAME.py.",
    "<b>NAME</b>",
    "<p>Use <code>NAME</code> to reserve.</p>",
    '<ul><li class="tool">NAME</li><li>room: Cedar</li></ul>',
    "<table><tr><td>NAME</td><td>room</td></tr></table>",
    '<a href="/NAME" id="NAME">NAME</a><br/>',
    "<details><summary>NAME</summary>Books a room.</details>",
    '<p title="a > b">NAME</p>',
    "NAME™ costs $5, as NAME[1] says.\nCost: $5 for NAME",
    "Done (NAME, 6 seats).\n(via NAME)",
    "Tools (2): NAME and list_rooms",
    "⚠️NAME failed",
    "[NAME]: https://example.com",
    "$\\text{NAME}$ gives the answer",
    "Mail NAME@example.com",
    "├── NAME.py\n└── list_rooms.py",
    "To use NAME, I need:\n- room:\n- seats:",
    "</tool_call>\nNAME done",
    "<|START_RESPONSE|>Maybe NAME can help<|END_RESPONSE|>",
    "<|say|>I can use NAME for that.<|done|>",
    '<|open|>message role="assistant"<|sep|>NAME is down',
    '<|start_header_id|>assistant<|end_header_id|>{"seats": 6}',
    "Seats < 10 use NAME, seats > 10 need approval.",
    "<answer>NAME</answer>",
    "<note>I could not get NAME to work.</note>",
    "You need NAME<|im_end|>",
    "<|start_header_id|>assistant<|end_header_id|>\n\nNAME is what you need.<|eot_id|>",
    "<|open|>response<|sep|>NAME failed<|close|>response<|sep|><|close|>message<|sep|>",
    "<|channel|>final<|message|>Try NAME later<|return|>",
    '{"answer": "I could not use NAME today", "NAME_id": 7}',
    "我可以使用【NAME】工具来预订，或者用「NAME」（需要房间名）。",
    "<think>⟦NAME|seats=60⟧ or <NAME seats=6/>?</think>No room is free.",
]


@pytest.mark.parametrize("tools", [TOOLS, None], ids=["tools", "no tools"])
@pytest.mark.parametrize("name", ["book_room", "book"])
@pytest.mark.parametrize("text", PROSE)
def test_prose_that_names_a_tool_stays_prose(text, name, tools):
    text = text.replace("NAME", name)
    assert shown(text, tools) == ""
    assert shown(f"{text}\n\n{READABLE}", tools) == "book_room(room='Oak')"


@pytest.mark.parametrize(
    "text",
    [
        "```bash\nFORCE=1 make\n[ -f log ] && cat log\n```",
        "```sh\n#!/bin/bash\n$ read -r line\n```",
        "```rust\nlet tasks: Vec<Task> = load;\n```",
        "```js\nimport { read } from 'fs'\n```",
        '{"mode": "read", "size": 5}',
        "Press [read] to go on, or mail read@example.com.",
    ],
)
def test_code_that_holds_a_tools_everyday_name_stays_prose(text):
    tools = [tool(name, ["path"], path="string") for name in ("bash", "read", "Task")]
    assert shown(text, tools) == ""


def test_markup_inside_a_readable_call_is_only_a_value():
    assert shown("book_room(room='⟦list_rooms⟧')", TOOLS) == "book_room(room='⟦list_rooms⟧')"


def test_too_many_mentions_are_refused():
    assert "names tools over 20,000 times" in refusal("I like ping.\n" * 20_001, TOOLS)
