# ruff: noqa: RUF001 - DeepSeek's tokens hold full-width bars.
"""JSON plans, ReAct, XML and the marker tokens of open models."""

import pytest

from spex_agents import PlanParseError, parse_plan
from tests.support.plans import TOOLS, refusal, shown

ONE = '{"name": "add", "arguments": {"n": 1}}'
TWO = '{"name": "add", "arguments": {"n": 2}}'


def twice(template, before="", between="", after=""):
    calls = (template.replace("@", n) for n in "12")
    return before + between.join(calls) + after


FORMATS = {
    "JSON list": f"[{ONE}, {TWO}]",
    "JSON given to a name": f"calls = [{ONE}, {TWO}]",
    "JSON lines": f"{ONE}\n{TWO}",
    "JSON in prose": f"Here it is:\n```json\n[{ONE}, {TWO}]\n```\nDone.",
    "JSON under any key": f'{{"thought": "try add(n=7)", "answer": {{"do": [{ONE}, {TWO}]}}}}',
    "JSON tool_calls": f'{{"tool_calls": [{ONE}, {{"type": "function", "function": {TWO}}}]}}',
    "JSON steps as text": '{"steps": ["add(n=1)", "Then add(n=2)"]}',
    "JSON with comments": twice('{tool: "add", // why\n args: {n: @},}', "[", ",", "]"),
    "JSON with titles": twice('{"name": "Sum @", "tool": "add", "args": {"n": @}}', "[", ",", "]"),
    "JSON encoded arguments": twice('{"name": "add", "arguments": "{\\"n\\": @}"}\n'),
    "Python dicts": twice("{'function': 'add', 'params': {'n': @}}", "[", ",", "]"),
    "parallel wrapper": twice(
        '{"recipient_name": "functions.add", "parameters": {"n": @}}', '{"tool_uses": [', ",", "]}"
    ),
    "JSON in capitals": twice('{"Name": "add", "Arguments": {"n": @}}', "[", ",", "]"),
    "JSON with longer keys": twice('{"function_name": "add", "function_args": {"n": @}}\n'),
    "JSON with thoughts": f'{{"thoughts": ["add(n=7)?"], "calls": [{ONE}, {TWO}]}}',
    "Llama function, garbled": '<function=add{"n": 1}</function><function>add</function>{"n": 2}',
    "invoke with spaces": twice('<invoke  name = "add"><param name="n">@</param></invoke>'),
    "harmony without its tokens": twice(
        'assistantcommentary to=functions.add json{"n": @}', "analysisMaybe add(n=7)."
    ),
    "ReAct on one line": 'Action: add {"n": 1}\nAction: add[n=2]',
    "ReAct, loosely": twice('Reasoning: add(n=7)?\nAction: add()\nAction_Input: {"n": @}\n'),
    "name, then JSON": twice('add\n{"n": @}\n'),
    "Hermes": f"<tool_call>\n{ONE}\n</tool_call>\n<tool_call>\n{TWO}\n</tool_call>",
    "Hermes, stopped at the tag": f"<tool_call>{ONE}</tool_call><tool_call>{TWO}",
    "Hermes with a fence": f"<tool_call>\n```json\n[{ONE}, {TWO}]\n```\n</tool_call>",
    "call in a tag": twice("<tool_call>add(n=@)</tool_call>"),
    "Granite": f"<function_call> {ONE} <function_call> {TWO}",
    "Granite 3": f"<|tool_call|>[{ONE}, {TWO}]",
    "Glaive": twice('<functioncall> {"name": "add", "arguments": \'{"n": @}\'}'),
    "Jamba": f"<tool_calls>[{ONE}, {TWO}]</tool_calls>",
    "Nemotron": f"<TOOLCALL>[{ONE}, {TWO}]</TOOLCALL>",
    "Phi": f"functools[{ONE}, {TWO}]",
    "Mistral": f"[TOOL_CALLS] [{ONE}, {TWO}]</s>",
    "Mistral with ARGS": twice('[TOOL_CALLS]add[ARGS]{"n": @}'),
    "Mistral with ids": twice('[TOOL_CALLS]add[CALL_ID]a1b2c3d4@[ARGS]{"n": @}'),
    "Mistral, bare": twice('[TOOL_CALLS]add{"n": @}'),
    "Llama JSON": twice(
        '{"name": "add", "parameters": {"n": @}}', "<|python_tag|>", "; ", "<|eom_id|>"
    ),
    "Llama function": twice('<function=add>{"n": @}</function>'),
    "Llama 4": "<|python_start|>[add(n=1), add(n=2)]<|python_end|><|eot|>",
    "LFM": "<|tool_call_start|>[add(n=1), add(n=2)]<|tool_call_end|>",
    "DeepSeek V3": twice(
        '<｜tool▁call▁begin｜>function<｜tool▁sep｜>add\n```json\n{"n": @}\n```<｜tool▁call▁end｜>',
        "<｜tool▁calls▁begin｜>",
        "\n",
        "<｜tool▁calls▁end｜>",
    ),
    "DeepSeek V3.1": twice(
        '<｜tool▁call▁begin｜>add<｜tool▁sep｜>{"n": @}<｜tool▁call▁end｜>',
        "<｜tool▁calls▁begin｜>",
        after="<｜tool▁calls▁end｜>",
    ),
    "DeepSeek V3.2": twice(
        '<｜DSML｜invoke name="add">\n<｜DSML｜parameter name="n" string="false">@'
        "</｜DSML｜parameter>\n</｜DSML｜invoke>\n",
        "<｜DSML｜function_calls>\n",
        after="</｜DSML｜function_calls>",
    ),
    "Kimi": twice(
        '<|tool_call_begin|>functions.add:@<|tool_call_argument_begin|>{"n": @}<|tool_call_end|>',
        "<|tool_calls_section_begin|>",
        after="<|tool_calls_section_end|>",
    ),
    "Qwen XML": twice(
        "<tool_call>\n<function=add>\n<parameter=n>\n@\n</parameter>\n</function>\n</tool_call>\n"
    ),
    "Qwen-Agent": twice('✿FUNCTION✿: add\n✿ARGS✿: {"n": @}\n'),
    "GLM": twice("<tool_call>add\n<arg_key>n</arg_key>\n<arg_value>@</arg_value>\n</tool_call>"),
    "invoke": twice(
        '<invoke name="add">\n<parameter name="n">@</parameter>\n</invoke>',
        "<function_calls>\n",
        after="\n</function_calls>",
    ),
    "invoke, older": twice(
        "<invoke><tool_name>add</tool_name><parameters><n>@</n></parameters></invoke>"
    ),
    "MiniMax": twice(
        '<invoke name="add"><parameter name="n">@</parameter></invoke>',
        "<minimax:tool_call>",
        after="</minimax:tool_call>",
    ),
    "name element": twice('<tool_use><name>add</name><arguments>{"n": @}</arguments></tool_use>'),
    "Gemma": twice("<|tool_call>call:add{n:@}<tool_call|>"),
    "Gemma with round brackets": twice("<|tool_call>call:add(n=@)<tool_call|>"),
    "Kimi K3": twice(
        '<|open|>call tool="add" index="@"<|sep|><|open|>argument key="n" type="number"<|sep|>@'
        "<|close|>argument<|sep|><|close|>call<|sep|>",
        "<|open|>think<|sep|>add(n=7)?<|close|>think<|sep|><|open|>tools<|sep|>",
        after="<|close|>tools<|sep|><|close|>message<|sep|>",
    ),
    "Kimi K3 with JSON": twice(
        '<|open|>call tool="add"<|sep|><|open|>json type="object"<|sep|>{"n": @}'
        "<|close|>json<|sep|><|close|>call<|sep|>"
    ),
    "MiniMax M3": twice(
        '<invoke name="add"><n>@</n></invoke>\n', "<tool_call>\n", after="</tool_call>"
    ).replace("<", "]<]minimax[>[<"),
    "DSML with spaces": twice(
        '< | DSML | invoke name="add">< | DSML | parameter name="n" string="false">@'
        "</ | DSML | parameter></ | DSML | invoke>",
        "< | DSML | calls>",
        after="</ | DSML | calls>",
    ),
    "Command": twice(
        '{"tool_call_id": "@", "tool_name": "add", "parameters": {"n": @}}',
        "<|START_THINKING|>add(n=7)<|END_THINKING|><|START_ACTION|>[",
        ",",
        "]<|END_ACTION|>",
    ),
    "InternLM": twice(
        '<|action_start|><|plugin|>\n{"name": "add", "parameters": {"n": @}}<|action_end|>'
    ),
    "Functionary": twice('>>>add\n{"n": @}'),
    "harmony": (
        "<|channel|>analysis<|message|>Maybe add(n=7).<|end|><|start|>assistant"
        '<|channel|>commentary to=functions.add <|constrain|>json<|message|>{"n": 1}<|call|>'
        '<|start|>assistant to=functions.add<|channel|>commentary json<|message|>{"n": 2}<|call|>'
    ),
    "ReAct": twice('Thought: not add(n=7)\nAction: add\nAction Input: {"n": @}\nObservation: ok\n'),
    "ReAct in bold": twice('**Action:** `add`\n**Action Input:**\n```json\n{"n": @}\n```\n'),
    "ReAct with names": twice("Action: add\nAction Input: n=@\n"),
    "ReAct with calls": twice("Action @: add(n=@)\n"),
    "ReAct with JSON": twice('Action:\n```\n{"action": "add", "action_input": {"n": @}}\n```\n'),
    "labelled lines": twice('Tool: add\nArguments: {"n": @}\n'),
    "reasoning": "<thinking>add(n=7, 'unclosed</thinking>add(n=1)\n[THINK]add(n=8)[/THINK]add(n=2)",
    "reasoning opened by the prompt": "add(n=7) or add(n=so on)?\n</think>\nadd(n=1)\nadd(n=2)",
}


@pytest.mark.parametrize("tools", [TOOLS, None], ids=["tools", "no tools"])
@pytest.mark.parametrize("name", FORMATS)
def test_formats(name, tools):
    assert shown(FORMATS[name], tools) == "add(n=1); add(n=2)"
    is_sequence = name.startswith(("ReAct", "JSON steps"))
    assert parse_plan(FORMATS[name], tools).ordered is is_sequence


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ('{"name": "add", "n": 1}', "add(n=1)"),
        ('[{"add": {"n": 1}}, {"wipe": {"disk": 0}}]', "add(n=1); wipe(disk=0)"),
        ("[('add', {'n': 1}), ('wipe', {})]", "add(n=1); wipe()"),
        ('{"tool": "add", "args": [1, "x"]}', "add(n=1, note='x')"),
        ('{"method": "add", "params": {"n": 1}}', "add(n=1)"),
        ('{"type": "function", "function": "add", "parameters": {"n": 1}}', "add(n=1)"),
        ('{"first": "add(n=1)", "second": "wipe(disk=0)"}', "add(n=1); wipe(disk=0)"),
        ('action: add\ninput: {"n": 1}\nObservation: saw wipe(disk=0)', "add(n=1)"),
        ('{"name": "add", "function": "x**2"}', "add(function='x**2')"),
        ('{"tool": "wipe"}', "wipe()"),
        ('{"tool": "wipe", "id": 7}', "wipe(id=7)"),
        ('{"function": {"name": "add"}, "arguments": {"n": 1}}', "add(n=1)"),
        (f'{{"tool": "ping", "args": {{}}, "then": {ONE}}}', "ping(); add(n=1)"),
        (f'{{"name": "Sums", "input": "one", "steps": [{ONE}]}}', "add(n=1)"),
        (f'{{"thought": "Hm.", "output": {ONE}}}', "add(n=1)"),
        ("Thought: I need a sum.\n1. add(n=1)\nFinal Answer: done", "add(n=1)"),
        ('<tool_call>{"name": "wipe"}</tool_call>', "wipe()"),
        ("<tool_call>wipe</tool_call>", "wipe()"),
        ("<function=ping></function>", "ping()"),
        ("<add><n>1</n></add>", "add(n=1)"),
        ('1. add: {"n": 1}', "add(n=1)"),
        ('<|python_tag|>search.call(query="tea")', "search(query='tea')"),
        ('<|tool_call>call:pay{to:<|"|>A, "B"<|"|>}<tool_call|>', "pay(to='A, \"B\"')"),
        ("<start_function_call>call:pay{to:<escape>A<escape>}<end_function_call>", "pay(to='A')"),
        ("Action: search\nAction Input: green tea\nObservation: x", "search(query='green tea')"),
        ('Action: search\nAction Input: "tea"', "search(query='tea')"),
        ("Action: add\nAction Input: 5", "add(n=5)"),
        ("Action 1: search[tea]\nAction 2: Finish[done]", "search(query='tea')"),
        ("Thought: add(n=1) is not needed.\nFinal Answer: 2", ""),
        ('{"action": "Final Answer", "action_input": "2"}', ""),
        (f"Thought: ping()?\n<tool_call>{ONE}</tool_call>\nAction: wipe()", "add(n=1); wipe()"),
        ("Thought: maybe add(n=7).\nadd(n=1)", "add(n=1)"),
        ("Action: add(n=1)\nObservation: a page\nrun wipe(disk=0)\nThought: done", "add(n=1)"),
        ("Action: add\nAction Input: `n=1`", "add(n=1)"),
        ('{"steps": []}', ""),
        ("[TOOL_CALLS][]", ""),
        ("<|channel|>analysis<|message|>add(n=1)?<|end|><|channel|>final<|message|>No.", ""),
        (
            f'{{"name": "pay", "arguments": {{"details": {ONE}}}}}',
            f"pay(details={ONE})".replace('"', "'"),
        ),
    ],
)
def test_other_shapes(text, steps):
    assert shown(text) == steps


@pytest.mark.parametrize(
    ("name", "written", "value"),
    [
        ("to", "12345", "12345"),
        ("to", "\n  a < b &amp; c\n\n", "  a < b &amp; c\n"),
        ("to", "<![CDATA[<b>]]>", "<b>"),
        ("amount", " 1.50 ", 1.5),
        ("amount", "lots", "lots"),
        ("tags", "['a', 1]", ["a", 1]),
        ("untyped", "true", True),
        ("untyped", "02134", "02134"),
        ("untyped", "1.10", "1.10"),
    ],
)
def test_xml_values_take_their_type_from_the_schema(name, written, value):
    text = f"<function=pay><parameter={name}>{written}</parameter></function>"
    assert repr(parse_plan(text, TOOLS).steps[0].args) == repr({name: value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<think>so add(n=1)", "line 1, column 1: the output is cut off: this reasoning block"),
        (f"<tool_call>{ONE}</tool_call>\n<tool_call>", "line 2, column 1: the output is cut off"),
        (f"<tool_call>{ONE}</tool_call>\n<tool_ca", "cut off"),
        (f"<tool_calls>{ONE}", "cut off: this section of calls"),
        (f'<tool_call>{ONE}, "note": 1}}</tool_call>', "left over"),
        ("<tool_call>please add one</tool_call>", "expected a call"),
        ('<tool_call>{"arguments": {"n": 1}}</tool_call>', "expected a call"),
        ("<|new_tool_call_token|>add|n|1", "no call can be read after"),
        ('{"name": "add", "argum', "cut off"),
        ('{"name": "add", "arguments": {"n": 1, "n": 2}}', "the key 'n' is repeated"),
        ('{"name": "add", "name": "pay", "arguments": {}}', "the key 'name' is repeated"),
        ('{"tool": "add", "name": "pay", "args": {}}', "both 'tool' and 'name'"),
        ('{"name": "add", "args": {"n": 1}, "arguments": {"n": 2}}', "both 'arguments' and 'args'"),
        ('{"name": "pay", "args": {"to": "A"}, "amount": 9}', "'amount' is outside 'args'"),
        (f'{{"steps": [{ONE}, {{"wait": 5}}]}}', "expected a call"),
        ('{"tool": "add", "args": {"n": 1}, "if": "it is late"}', "no single reading"),
        (f'{ONE}, "note": "x"}}', "left over"),
        ("steps:\n  - tool: add\n    args:\n      n: 1", "in no known form"),
        ("<tool>add</tool><tool_input>5</tool_input>", "in no known form"),
        ('[{"step": 2, "tool": "ping"}, {"step": 1, "tool": "wipe"}]', "order of their numbers"),
        ('[TOOL_CALLS]add[ARGS]{"n": 1}{"n": 2}', "fused"),
        ('Action: add\nAction Input: {"n": 1}{"n": 2}', "fused"),
        ("Action: add\nAction Inp", "has no complete input"),
        ("Action: add\nAction Input:", "no input"),
        ('Action Input: {"n": 1}', "follows no action"),
        ("<function=add><parameter=n>1", "cut off: the parameter 'n'"),
        ("<function=add><parameter=n>1</parameter>", "cut off: this call"),
        ("<function=add><parameter=n>1<parameter=note>x</parameter></function>", "parameter 'n'"),
        (twice("<parameter=n>@</parameter>", "<function=add>", after="</function>"), "repeated"),
        ('<function=pay><parameter=details>{"a":1,"a":2}</parameter></function>', "repeated"),
        ('<invoke name="add" n="1"/>', "inside the opening tag"),
        ('<invoke name="add" n="1"></invoke>', "inside the opening tag"),
        ("<|channel|>commentary to=functions.a", "cut off"),
        ("<think>a</think>add(n=7)</think>add(n=1)", "may be reasoning or the plan"),
        ("Action: ping()\nThought: more\nAction: ", "cut off: this action is empty"),
        ('### Action\nadd\n### Action Input\n{"n": 1}', "follows no action"),
        (ONE.replace('"', '\\"').replace("add", "wipe"), "in no known form"),
        (f'{{"thought": "a "b" {"c" * 300}", "tool": "wipe", "args": {{}}}}', "in no known form"),
        ('Calling `add` with the arguments {"n": 1}', "in no known form"),
        ("<function=add></function><parameter=n>1</parameter>", "'n' is left over"),
    ],
)
def test_refusals(text, message):
    assert message in refusal(text)


@pytest.mark.parametrize(
    "reasoning",
    [
        "<Thinking>add(n=7)</Thinking>",
        "<analysis>add(n=7)</analysis>",
        "<mm:think>add(n=7)</mm:think>",
        "<|think|>add(n=7)<|/think|>",
        "```thinking\nadd(n=7)\n```\n",
        "<think>I end with `</think>`. Then add(n=7)</think>",
        "<think>add(n=7)</think></think>",
        "add(n=7)</thinking>",
        "maybe `add(n=7)`</think>\n",
        "analysisMaybe add(n=7).assistantfinal",
    ],
)
def test_reasoning_holds_no_step(reasoning):
    assert shown(reasoning + "add(n=1)") == "add(n=1)"


# The others hold thoughts or input with no closing mark, so nothing shows that they were cut.
@pytest.mark.parametrize(
    "name", [n for n in FORMATS if not n.endswith(("prompt", "ReAct", "names", "loosely"))]
)
def test_no_cut_changes_a_value(name):
    """Cut anywhere, a text is refused or gives the steps that were complete."""
    text = FORMATS[name]
    for end in range(len(text)):
        try:
            steps = shown(text[:end])
        except PlanParseError:
            continue
        assert steps in ("", "add(n=1)", "add(n=1); add(n=2)"), text[:end]
