# ruff: noqa: RUF001 - DeepSeek's tokens hold full-width bars.
"""The details of Kimi, MiniMax M3, nested XML, DSML and Gemma: types, nesting, spaces and cuts."""

import json
import re

import pytest

from spex_agents import PlanParseError, compare, parse_plan
from tests.plans.test_text_formats import FORMATS
from tests.support.plans import refusal, shown, tool

LINE = {"type": "object", "properties": {"sku": {"type": "string"}, "qty": {"type": "integer"}}}
ORDER = {
    "type": "object",
    "$defs": {"Line": LINE},
    "properties": {
        "note": {"type": "string"},
        "rush": {"type": "boolean"},
        "lines": {"type": "array", "items": {"$ref": "#/$defs/Line"}},
        "gift": {"anyOf": [{"$ref": "#/$defs/Line"}, {"type": "null"}]},
        "grid": {"type": "array", "items": {"type": "array", "items": {"type": "number"}}},
        "codes": {"type": "object", "additionalProperties": {"type": "string"}},
        "pair": {"type": "array", "prefixItems": [{"type": "string"}, {"type": "integer"}]},
    },
}
TOOLS = [{"name": "order", "parameters": ORDER}, tool("exec"), tool("step"), tool("step_2")]
ARGUMENTS = {
    "note": ' <b>5</b> & "wipe(disk=0)"\n',
    "rush": True,
    "lines": [{"sku": "007", "qty": 2}, {"sku": "12", "qty": 1}],
    "gift": {"sku": "5"},
    "grid": [[1, 2.5], []],
    "codes": {"-n": "1", "empty": ""},
    "pair": ["1", 1],
}


def elements(value, token=""):
    if isinstance(value, dict | list):
        pairs = value.items() if isinstance(value, dict) else (("item", item) for item in value)
        return "".join(f"{token}<{k}>{elements(v, token)}{token}</{k}>" for k, v in pairs)
    return str(value).lower() if isinstance(value, bool) else str(value)


def minimax(arguments, token="]<]minimax[>["):
    call = f'{token}<invoke name="order">{elements(arguments, token)}{token}</invoke>'
    return f"{token}<tool_call>\n{call}\n{token}</tool_call>"


def xml(body):
    return f'<invoke name="order">{body}</invoke>'


def k3(*arguments, tag='call tool="order" index="1"'):
    body = "".join(
        f"<|open|>argument {attributes}<|sep|>{value}<|close|>argument<|sep|>"
        for attributes, value in arguments
    )
    call = f"<|open|>{tag}<|sep|>{body}<|close|>call<|sep|>"
    return f"<|open|>tools<|sep|>{call}<|close|>tools<|sep|>"


def k2(call_id):
    return f"<|tool_call_begin|>{call_id}<|tool_call_argument_begin|>{{}}<|tool_call_end|>"


def gemma(call):
    return f"<|tool_call>call:{call}<tool_call|>".replace("^", '<|"|>')


def spaced(text):
    """As a server writes it that puts spaces between special tokens."""
    token = r"<[|｜][^<>]+[|｜]>|<\|\w+>|<\w+\|>|\]<\]minimax\[>\[|\[[A-Z_]+\]"
    return " ".join(filter(None, re.split(f"({token})", text)))


def kind(value):
    names = {str: "string", bool: "boolean", list: "array", dict: "object"}
    return names[type(value)]


WRITTEN = {
    "MiniMax M3": minimax(ARGUMENTS),
    "nested XML": xml(elements(ARGUMENTS).replace("\n", "\n\n")),
    "Kimi K3": k3(
        *(
            (f'key="{key}" type="{kind(value)}"', value if key == "note" else json.dumps(value))
            for key, value in ARGUMENTS.items()
        )
    ),
    "Gemma": gemma(
        f"order{{note:^{ARGUMENTS['note']}^,rush:true,lines:[{{sku:^007^,qty:2}},{{sku:^12^,qty:1}}]"
        ",gift:{sku:^5^},grid:[[1,2.5],[]],codes:{-n:^1^,empty:^^},pair:[^1^,1]}"
    ),
}


@pytest.mark.parametrize("write", [str, spaced], ids=["compact", "spaced"])
@pytest.mark.parametrize("name", WRITTEN)
def test_nested_values_keep_their_types_and_their_text(name, write):
    (step,) = parse_plan(write(WRITTEN[name]), TOOLS).steps
    assert repr(step.args) == repr(ARGUMENTS)


@pytest.mark.parametrize("name", WRITTEN)
def test_a_call_that_is_cut_off_is_refused(name):
    text = WRITTEN[name]
    for end in range(text.index("order"), text.rindex("1") + 2):
        with pytest.raises(PlanParseError):
            parse_plan(text[:end], TOOLS)


@pytest.mark.parametrize("name", [name for name, text in FORMATS.items() if spaced(text) != text])
def test_spaces_around_tokens_change_nothing(name):
    assert shown(spaced(FORMATS[name])) == "add(n=1); add(n=2)"


@pytest.mark.parametrize(
    "token", ["｜DSML｜", "｜DSML｜ ", "|DSML|", "｜｜DSML｜｜", "‖DSML‖", " | | DSML | | "]
)
@pytest.mark.parametrize("section", ["tool_calls", "function_calls", "calls"])
def test_dsml_in_its_spellings(token, section):
    text = (
        '<@#>\n<@invoke name="order">\n<@parameter name="id" string="true">12</@parameter>\n'
        '<@parameter name="n" string="false">12</@parameter>\n</@invoke>\n'
    )
    text = text.replace("@", token).replace("#", section)
    assert shown(f"{text}</{token}{section}>", None) == "order(id='12', n=12)"
    assert "cut off: this section" in refusal(text, None)


@pytest.mark.parametrize("name", WRITTEN)
def test_a_changed_number_is_not_verified(name):
    plan = parse_plan(WRITTEN[name], TOOLS)
    changed = parse_plan(WRITTEN[name].replace("2.5", "25"), TOOLS)
    assert compare(plan, plan, tools=TOOLS).verified
    assert not compare(changed, plan, tools=TOOLS).verified


READ = {
    k2("functionsexec5"): "exec()",
    k2("functions.exec5"): "exec()",
    k2("functions_exec:5"): "exec()",
    k2("functions_step_2_7"): "step_2()",
    k2("functions.step_2:7"): "step_2()",
    k2("functions.exec5:0"): "exec5()",
    k2("functions_wipe_1"): "functions_wipe_1()",
    k3(('key="a&amp;b" type="null"', "null")): "order(a&b=None)",
    k3(('key="note"', "5"), ('key="rush"', "true")): "order(note='5', rush=True)",
    k3(('key="note" type="string"', "<tool_call>x")): "order(note='<tool_call>x')",
    "exec(n=so on?<|close|>think<|sep|>Done.<|close|>response<|sep|>" + k3(): "order()",
    minimax({"other": {"a b": [1, "x"]}}): "order(other={'a b': [1, 'x']})",
    minimax({"lines": [], "codes": {}}): "order(lines=[], codes={})",
    xml("<grid>\n <item>\n  <item>1</item>\n </item>\n</grid>"): "order(grid=[[1]])",
    xml("<lines><line><qty>1</qty></line></lines>"): "order(lines=[{'qty': 1}])",
    xml("<lines/><note/><grid></grid>"): "order(lines=[], note='', grid=[])",
    xml("<note><item>a</item></note>"): "order(note='<item>a</item>')",
    xml("<other><p>a</p></other>"): "order(other='<p>a</p>')",
    xml('<parameter name="pair"><item>1</item></parameter>'): "order(pair=['1'])",
    gemma("order(note=^a)b^, rush=false)"): "order(note='a)b', rush=False)",
    gemma("order(note: 'a', gift={qty=2})"): "order(note='a', gift={'qty': 2})",
    gemma("order(note=New York,other=PK-52)"): "order(note='New York', other='PK-52')",
    gemma(
        "order{codes:{Basic Chain:^a^},gift:null}"
    ): "order(codes={'Basic Chain': 'a'}, gift=None)",
    gemma("shop:order{}"): "shop:order()",
}
REFUSED = {
    k2("functionsstep27"): "may name step or step_2",
    k3(('key="n" type="number"', "six")): "in the parameter 'n'",
    k3(('key="n" type="number"', "6"), ('key="n" type="number"', "60")): "'n' is repeated",
    k3(('type="number"', "6")): "has no 'key'",
    k3(('key="a" type="string"', 'x<|open|>argument key="b"<|sep|>y')): "cut off: this argument",
    k3(tag='call tool="order" seats="60"'): "'seats' is not known",
    k3(tag='call tool="order" tool="exec"'): "'tool' is repeated",
    k3() + '<|open|>argument key="n" type="number"<|sep|>6': "outside any call",
    "<|open|>tools<|sep|>wipe 0<|close|>tools<|sep|>": "expected a call",
    "Sure.<｜｜DSML｜｜tool_ca": "cut off",
    '<DSML｜invoke name="wipe">': "its syntax is not known",
    k3() + "<|open|>to": "cut off",
    k3().removesuffix("<|close|>tools<|sep|>"): "cut off: this section",
    minimax({}).removesuffix("]<]minimax[>[</tool_call>"): "cut off: this section",
    minimax({"note": "a"}).replace("<note>", ""): "expected the end of 'invoke'",
    minimax({"note": "a"}).replace("</note>", "</rush>"): "expected the end of 'note'",
    xml("<gift><qty>1</qty><qty>9</qty></gift>"): "'qty' is repeated",
    xml("<gift><qty>1</qty>9</gift>"): "expected the end of 'gift'",
    xml("<lines><sku>1</sku></lines>"): "expected a list's item",
    xml("<pair><item>a</item><more>9</more></pair>"): "expected a list's item",
    xml("<pair><item>a<item>9</item></pair>"): "opens again",
    xml("<gift>" + "<item>" * 100): "nested past the limit",
    gemma("order{note:^a^,note:^b^}"): "'note' is repeated",
    gemma("order{note:Paris, France}"): "a key is not a string",
    gemma("order{note:^a^}{note:^b^}"): "fused",
}
SAMPLES = [*WRITTEN.values(), *map(spaced, WRITTEN.values()), *READ, *REFUSED]  # For the fuzzer.


@pytest.mark.parametrize("text", READ)
def test_readings(text):
    assert shown(text, TOOLS) == READ[text]


@pytest.mark.parametrize("text", REFUSED)
def test_refusals(text):
    assert REFUSED[text] in refusal(text, TOOLS)


def test_a_kimi_call_that_trails_off_into_spaces_is_cut_off():
    with pytest.raises(PlanParseError, match="cut off"):
        parse_plan('<|open|>call tool="pay"<|sep|>' + " " * 1_000_000 + "x")
