"""Plans written as calls: layout, values, data flow, and what is only prose."""

import pytest

from spex_agents import parse_plan
from spex_agents.plans.model import Operation, StepResult, Variable
from tests.support.plans import TOOLS, refusal, shown, tool

with_and_without_tools = pytest.mark.parametrize("tools", [TOOLS, None], ids=["tools", "no tools"])


@with_and_without_tools
@pytest.mark.parametrize(
    ("text", "ordered"),
    [
        ("1. add(n=1)\n2. add(n=2)", True),
        ("1.add(n=1)\r\n2.add(n=2)\r\n", True),
        ("\ufeff(1) add(n=1)\n(2) add(n=2)", True),
        ("1. add(n=1) 2. add(n=2)", True),
        ("**1.** `add(n=1)`\n**2.** **add(n=2)**", True),
        ("### Step 1: add(n=1)\n### Step 2 - add(n=2)", True),
        ("1. Begin with add(n=1).\n2. **Finish**: `add(n=2)`", True),
        ("Step 1\n```python\nadd(n=1)\n```\nStep 2\n```python\nadd(n=2)\n```", True),
        ("First call add(n=1), and then add(n=2).", True),
        ("1. **add**(n=1)\n2. `add`(n=2)", True),
        ("1. add(n=1) # one\r2. add(n=2)", True),
        ("[1] add(n=1)\n[2] add(n=2)", True),
        ("1 - add(n=1)\n2 - add(n=2)", True),
        ("#1 add(n=1)\n#2 add(n=2)", True),
        ("1\ufe0f\u20e3 add(n=1)\n2\ufe0f\u20e3 add(n=2)", True),
        ("add(n=1) -> add(n=2)", True),
        ("1. _add(n=1)_\n2. __add(n=2)__", True),
        ("1. add\n   add(n=1)\n2. add\n   add(n=2)", True),
        ("1. add(n=1)\n2. add(n=2)\n3. Use order_id to report the fee(s) and f(x).", True),
        ("I won't call pay(to='A'). Instead:\n1. add(n=1)\n2. add(n=2)", True),
        ("~~~js\n/* add(n=7)\n*/\nadd(n=1)\n# add(n=8)\nr = add(n=2)\nconsole.log(r)\n~~~", False),
        ("add(n=1)\n// add(n=7)\nthe_sum = add(n=2)\nthe_sum", False),
        ("add(n=1)\nadd(n=2)\n```\nTASK_COMPLETE", False),
        ("a) add(n=1)\nb) add(n=2)", True),
        ("First, add(n=1). Second, add(n=2).", True),
        ('"add(n=1)\\nadd(n=2)"', False),
        ("- add(n=1)\n- add(n=2)", False),
        ("* [ ] add(n=1)\n• add(n=2)", False),
        ("> add(n=1)\n> add(n=2)", False),
        ("add(n=1); add(n=2);", False),
        ("[add(n=1), add(n=2)]", False),
        ("[add(n=1)]\n[add(n=2)]", False),
        ("\\[add(n=1), add(n=2)\\]", False),
        ("['add(n=1)', \"add(n=2)\"]", False),
        ("1. It is a sum.\n2. It is easy.\n\n[add(n=1), add(n=2)]", False),
        ("```add(n=1)```\n```js\nawait add({n: 2});\n```", False),
        ("```python\nimport tools\n# add(n=7)\nadd(n=1)  # not add(n=8)\nadd(n=2)\n```", False),
        ("```tool_code\nprint(default_api.add(n=1))\nprint(default_api.add(n=2))\n```", False),
        ("a = add(n=1)\nb = add(n=2)\nprint(f'{a.total:.2f} and {b}')", False),
        ("| 1 | add(n=1) |\n| 2 | add(n=2) |", False),
    ],
)
def test_layouts(text, ordered, tools):
    assert shown(text, tools) == "add(n=1); add(n=2)"
    assert parse_plan(text, tools).ordered is ordered


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("-5", -5),
        ("1_000", 1000),
        ("0xff", 255),
        ("1.5e-3", 0.0015),
        ("2 + 3 * 4", 14),
        ("(2 + 3) * 4", 20),
        ("10 - 3 - 2", 5),
        ("-2**2", -4),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("7 // 2 + 7 % 2", 4),
        ("1/4", 0.25),
        ("2 \\* 3", 6),
        ("2**256 - 1", 2**256 - 1),
        ("(1, (2,), ())", [1, [2], []]),
        ("[1, 2,]", [1, 2]),
        ("{'a': None, b: true, 3: null}", {"a": None, "b": True, "3": None}),
        ("'a' + 'b'", "ab"),
        (r"'it\'s \n \x41 \u00e9 \d \N{BULLET}'", "it's \n A é \\d •"),
        (r'"\ud83d\ude00 a\/b"', "😀 a/b"),
        (r"r'C:\new'", "C:\\new"),
        (r"'100\_%'", "100\\_%"),
        ('"""two\n"lines" """', 'two\n"lines" '),
        ("“curly”", "curly"),
        ("\u2018curly\u2019", "curly"),
        ("'# no comment // here'", "# no comment // here"),
        ("'<think>'", "<think>"),
        ("'</think>'", "</think>"),
        ("'<tool_call>'", "<tool_call>"),
        ("'\n2. wipe(x=1)'", "\n2. wipe(x=1)"),
        ("[\n  1,  # one\n  2,\n]", [1, 2]),
        ("'a' // why\n", "a"),
        ("user.email", Variable("user.email")),
        ("user['email']", Variable("user.email")),
        ("price * 2", Operation("*", (Variable("price"), 2))),
        ("2 ^ 3", Operation("^", (2, 3))),
        ("'a' * 10**9", Operation("*", ("a", 10**9))),
    ],
)
def test_values(written, value):
    (step,) = parse_plan(f"act(x={written})").steps
    assert repr(step.args) == repr({"x": value})


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("pay('A', 5)", "pay(to='A', amount=5)"),
        ("add(1, 'x', 2)", "add(n=1, note='x', #3=2)"),
        ("wipe('sda')", "wipe(#1='sda')"),
        ("pay({'to': 'A'})", "pay(to='A')"),
        ("pay(to: 'A', 'amount': 5)", "pay(to='A', amount=5)"),
        ("base = {'to': 'A'}\npay(amount=5, **base)", "pay(amount=5, to='A')"),
        ("1. wipe (disk=0)", "wipe(disk=0)"),
        ("1. wipe_disk ('sda')", "wipe_disk(#1='sda')"),
        ("Call the `pay(to, amount)` function.", "pay(to=to, amount=amount)"),
        ("1. pay (to='A')", "pay(to='A')"),
        ("send\\_mail(cc\\_list='a\\_b')", "send_mail(cc_list='a_b')"),
        ("bank.v2.pay(to='A')", "bank.v2.pay(to='A')"),
        ("other/pay(to='A')", "other/pay(to='A')"),
        ("functions.pay(to='A')", "pay(to='A')"),
        ("überweisen(an='A')", "überweisen(an='A')"),
        ("repeat(text='a')", "repeat(text='a')"),
        ("ping()", "ping()"),
        ("1. print('receipt')", "print(#1='receipt')"),
        ("['add(n=1)', 'pay(to='A')']", "add(n=1); pay(to='A')"),
    ],
)
def test_names_and_arguments(text, steps):
    assert shown(text) == steps


def test_an_object_stays_one_argument_where_the_first_parameter_takes_it():
    assert shown("save({'a': 1})", [tool("save", record="object")]) == "save(record={'a': 1})"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1. r = quote(x=1)\n2. buy(p=r)", StepResult(0)),
        ("1. `r = quote(x=1)` - gets the price\n2. buy(p=r)", StepResult(0)),
        ("1. Get a price: r = quote(x=1)\n2. buy(p=$r)", StepResult(0)),
        ("1. quote(x=1) -> r\n2. buy(p=r)", StepResult(0)),
        ("1. quote(x=1)\n2. buy(p=$1.ask)", StepResult(0, ("ask",))),
        ("1. quote(x=1)\n2. buy(p=<result of step 1>)", StepResult(0)),
        ("const r = await quote(x=1);\nbuy(p=r.asks[0]['px'])", StepResult(0, ("asks", 0, "px"))),
        ("bid, ask = quote(x=1)\nbuy(p=ask)", StepResult(0, (1,))),
        ("r = quote(x=1)\nr = quote(x=2)\nbuy(p=r)", StepResult(1)),
        ("r = 2 * quote(x=1)\nbuy(p=r)", Operation("*", (2, StepResult(0)))),
        ("r = quote(x=1)\nbuy(p=f'at {r}')", Operation("join", (["at ", StepResult(0), ""],))),
        ("buy(p=quote(x=1))", StepResult(0)),
    ],
)
def test_results_flow_into_later_steps(text, value):
    plan = parse_plan(text)
    assert (plan.steps[0].tool, plan.steps[-1].args, plan.ordered) == ("quote", {"p": value}, True)


@pytest.mark.parametrize(
    ("text", "reordered"),
    [
        ("pay(to=owner(), amount=total())", "pay(amount=total(), to=owner())"),
        ("pay(owner(), total())", "pay(amount=total(), to=owner())"),
        ("pay(details={'a': g(), 'b': h()})", "pay(details={'b': h(), 'a': g()})"),
    ],
)
def test_nested_steps_do_not_depend_on_the_order_of_keywords(text, reordered):
    assert parse_plan(text, TOOLS) == parse_plan(reordered, TOOLS)


def test_a_name_stands_for_the_value_that_it_was_given():
    text = "rent = 450\ncfg = {'to': 'A'}\npay(to=cfg['to'], amount=rent * 2)"
    assert shown(text) == "pay(to='A', amount=900)"
    assert not parse_plan(text).ordered


@with_and_without_tools
@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("1. add(n=1)\n\nHere add(n=1) adds one.", "add(n=1)"),
        ("I will use `add(n=1)`:\n```\nadd(n=1)\n```", "add(n=1)"),
        ("[add(n=1)]\n\nWhy:\n1. `add(n=1)` adds one", "add(n=1)"),
        ("- add(n=1)\n\nWhy:\n- `add(n=1)`: adds one", "add(n=1)"),
        ("1. add(n=1)\n\nThe add() function is safe.", "add(n=1)"),
        ("I call add(n=1) twice:\n1. add(n=1)\n2. add(n=1)", "add(n=1); add(n=1)"),
        ("[add(n=1), add(n=2)]\nFirst add(n=1) runs, then add(n=2).", "add(n=1); add(n=2)"),
        ("add(n=1)\nadd(n=1) to be sure", "add(n=1); add(n=1)"),
        ("1. add(n=1) - as in f(x) or sqrt(2)", "add(n=1)"),
        ("add(n=1)\nadd(n=1)", "add(n=1); add(n=1)"),
        ("1. add(n=1)\n2. Call add(n=1) as well", "add(n=1); add(n=1)"),
        ("1. add(n=1)\n   - a note\n2. Call add(n=1) as well", "add(n=1); add(n=1)"),
        ("add(n=1)\nNow do add(n=1) again.", "add(n=1); add(n=1)"),
        ("1. add(n=1)\n\nAfter it, call add(n=1).", "add(n=1); add(n=1)"),
        ("1. add(n=1)\n\nHere add(n=true) adds one.", "add(n=1); add(n=True)"),
        ("1. add(n=1)\n\nAnd wipe(disk) too.", "add(n=1); wipe(#1=disk)"),
        ("1. Call verify(wallet)\n2. log(tx) to record it", "verify(#1=wallet); log(#1=tx)"),
    ],
)
def test_an_echo_is_no_step_but_a_repeat_is(text, steps, tools):
    assert shown(text, tools) == steps


@with_and_without_tools
@pytest.mark.parametrize(
    "text",
    [
        "",
        "Your booking(s) and fee(s) are confirmed (see below).",
        "- Author(s): unknown\n- Mass (m=5)\n1. Paris (France)",
        "f(x) = 2x, so f(3) = 6 and P(X=3) is small.",
        "- P(face card) = 12/52\n- F(n) = F(n-1) + F(n-2)",
        "c = sqrt(a^2 + b^2)\nc = sqrt(61)",
        "\\( v_0(t) = \\frac{a}{b} \\) and \\text{speed}(t)",
        "The add() function or add(...) would need a number.",
        "See [the guide](https://example.com/a_(b)) or [1].",
        'Your profile is {"name": "Test User", "age": 30}.',
        'It looks like {"name": "Test User", ...} in the end.',
        "Use the `<tool_call>` and `<think>` tags.",
        "Action: Review the contract before Friday.",
        "If you need more, ask.\nOtherwise, goodbye :)",
        "[]",
        "booking(s) confirmed.",
        "- Temperature(°C): 20\n- Weight(kg): 5",
        "The function get_weather(city) is not available.",
        "The `pay(to, amount)` function needs an amount.",
        "The tool add(n: integer, note: string) does not fit.",
        "Use the <think> tag, or the <analysis> element.",
        '{"name": "Test User", "input": "hello"}',
        '{"tool": "none", "args": {}}',
        "1. add\n2. subtract",
        "Do not pay(to='A').",
        "I must not call `pay(to='A')`.",
        "I decline to execute the function pay(to=owner()).",
        "`pay(to='A')` should not be called.",
    ],
)
def test_prose_gives_no_step(text, tools):
    assert shown(text, tools) == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "1. add(n=1)\n2. add(n=2, note='unf",
            "line 2, column 18: the output is cut off: this str",
        ),
        ("1. add(n=1)\n2. wipe(", "line 2, column 8: the output is cut off"),
        ("1. add(n=1)\n2. wipe(the whole disk)", "line 2, column 13: expected ',' or ')'"),
        ("1. add(n=1\n2. add(n=2)", "line 2, column 1: expected ',' or ')'"),
        ("1. add(n=1)\n2. pay to=A", "line 2, column 4: this step names pay but does not call it"),
        ("1. add(n=1)\n2. ping", "this step names ping but does not call it"),
        ("I would pay(to=Test User) now.", "line 1, column 21: expected ',' or ')'"),
        ("[add(n=1), add(n=2)", "cut off: this list"),
        ("[add(n=1), ...]", "expected a value"),
        ("[add(n=1), 'wipe']", "expected a call"),
        ("add(n=1, n=900)", "line 1, column 10: the key 'n' is repeated"),
        ("add(1, n=900)", "the argument 'n' is given twice"),
        ("add(n={'a': 1, 'a': 2})", "the key 'a' is repeated"),
        ("add(n=1,000)", "leading zero"),
        ("add(n=1,500)", "an argument with no name follows a named one"),
        ("add(n=2024-12-25)", "may be arithmetic or text"),
        ("add(n=5kg)", "'5kg' is not a number"),
        ("add(n=$5)", "$5 is not the number of an earlier step"),
        ("add(n=NaN)", "NaN"),
        ("add(n=[1e999])", "NaN"),
        ("add(n=1/0)", "divides by zero"),
        ("add(n=9**9**9)", "limit of 1,024 bits"),
        ("add(n=(-8)**0.5)", "no real result"),
        ("add(n='a' 'b')", "expected ',' or ')'"),
        ("add(n=lambda: 1)", "expected ',' or ')'"),
        ("add(n=f'{wipe(1)}')", "f-string"),
        ("add(**options)", "the arguments after ** are not known"),
        ("n = 5\nn += 900\nadd(n=n)", "line 2, column 1: the value that n is given here cannot"),
        ("d = {'n': 5}\nd['n'] = 900\nadd(**d)", "the value that d is given"),
        ("xs = [1]\nxs.append(900)\nadd(n=xs)", "is a method of a value"),
        ("pay(to='A'), amount=5)", "an argument is left over"),
        ("1. add(n=1)\n2.", "line 2, column 3: the output is cut off"),
        ("pa\u200by(to='B')", "U+200B"),
        ("add\uff08n=1\uff09", "U+FF08"),
        ("add(n=2024-12)", "may be arithmetic or text"),
        ("add(n=1\uff12)", "is not a number"),
        ("n = 5\nn //= 2\nadd(n=n)", "the value that n is given"),
        ("n = 5\nn++\nadd(n=n)", "the value that n is given"),
        ("n = 5 * \n3\nadd(n=n)", "the value that n is given"),
        ("pay(to=x)\nx = 'A'", "x gets its value after the step that uses it"),
        ("1. pay(to=x)\nwhere x = 'A'", "x gets its value after the step that uses it"),
        ("You asked for pay(to='A'), but I refuse.", "may make the call or refuse to"),
        ("Calling pay(to='A') would be unsafe.", "may make the call or refuse to"),
        ("add(n=1)\npay to=A amount=5", "in no known form"),
        ("['wipe'(disk=0)]", "in no known form"),
        ("['pay', 'to=A', 'amount=5']", "in no known form"),
        ('I will do it now.pay\n{"to": "A"}', "in no known form"),
        ("add(n=1).undo()", "line 1, column 9: a call on the result of another call"),
    ],
)
def test_what_has_no_single_reading_is_refused(text, message):
    assert message in refusal(text)


@pytest.mark.parametrize(
    "text",
    [
        "if ok:\n    add(n=1)",
        "if ok: add(n=1)",
        "if (ok) {\nadd(n=1)\n}",
        "for i in items:\n    x = 1\n\n    add(n=i)",
        "while True:\n    wipe(disk)",
        "def later():\n    add(n=1)",
        "add(n=1) if ok else add(n=2)",
        "[add(n=i) for i in items]",
        "1. ping()\n2. If it answers, add(n=1)",
        "1. For each order:\n   - add(n=1)",
        "1. add(n=1) three times",
        "1. add(n=1) (repeat 3 times)",
        "add(n=1) * 3",
        '{"steps": ["ping()", "If it answers, add(n=1)"]}',
        "1. add(n=1) (only if the total is low)",
        "1. Afterwards and only if the total is low, add(n=1)",
        "1. add(n=1) only if the total is low",
        "n = 1\nif big:\n    n = 900\nadd(n=n)",
    ],
)
def test_control_flow_is_refused(text):
    assert "has no single reading" in refusal(text)


@with_and_without_tools
@pytest.mark.parametrize(
    "text",
    [
        "1. add(n=1)\n2. wipe_di",
        "1. add(n=1)\n2. r = ",
        "1. add(n=1)\n2. r = wip",
        "1. Sum:\n   add(n=1)\n2.",
        "- add(n=1)\n- ",
        "add(n=1)\nwipe_di",
        "add(n=1),",
        "add(n=1)\nthen we wipe(dis",
        "```python\nadd(n=1)\n",
        "add(n=1)\nr = wipe(the disk)",
        "1. add(n=1)\n2. Use wipe(disk 0)\n3. add(n=2)",
        "1. add(n=1)\n   - a note\n2. Use Wipe(disk)",
        "1. add(n=1)\n2. Now wipe_disk ('sda')",
        "1. add(n=1)\n2. wipe_disk --device sda",
        "1. add(n=1)\n2. Call `wipe_disk` on the first disk",
        "- add(n=1)\n- wipe_disk device=sda",
    ],
)
def test_a_step_that_is_begun_or_garbled_is_not_dropped(text, tools):
    assert refusal(text, tools).startswith("line ")


def test_text_is_never_evaluated(tmp_path):
    target = tmp_path / "made"
    assert shown(f"add(n=open({str(target)!r}, 'w'))").startswith("open(")
    assert not target.exists()
