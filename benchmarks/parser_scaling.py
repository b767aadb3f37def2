"""Shows that parsing takes linear time, also on unbalanced and hostile text.

    python benchmarks/parser_scaling.py [--mebibytes 8] [--only WORD]

Each text is parsed at an eighth of the size and at the full size, so linear growth is 8x.
"""

import argparse
import contextlib
import json
import time

from spex_agents import PlanParseError, parse_plan

PARAMETERS = {"n": {}, "tags": {"type": "array"}}
MINIMAX = "]<]minimax[>["
TOOLS = [{"name": "pay", "parameters": {"type": "object", "properties": PARAMETERS}}]
# Each text is a beginning, a piece that is repeated, and an end.
TEXTS = {
    "prose": ("", "The refund (see above) was sent on Monday, as you asked.\n", ""),
    "prose, then a call": ("", "Nothing to see in this sentence. ", "\npay(n=1)"),
    "one long string": ("pay(n='", "some text ", "')"),
    "one long JSON list": ('{"name": "pay", "arguments": {"n": [', "1234567, ", "0]}}"),
    "one long Python list": ("pay(n=[", "'abcdef', ", "])"),
    "bulleted prose": ("", "- one more item of a list\n", ""),
    "a call, then a list": ("1. pay(n=1)\n", "2. one more item of a list\n", ""),
    "long decimals": ("pay(n=[", "3.14159265358979323846, ", "0])"),
    "formulas": ("", "so f(x) = g(x) + sqrt(y) and ", ""),
    "assignments": ("", "some_amount = 1000\n", "pay(n=some_amount)"),
    "too many steps": ("", "pay(n=1)\n", ""),
    "too many in a list": ("[", "pay(n=1), ", "]"),
    "open parentheses": ("", "(", ""),
    "open brackets": ("", "[", ""),
    "open braces": ("", "{", ""),
    "closing brackets": ("", ")]}", ""),
    "open calls": ("", "pay(", ""),
    "open asides": ("", "see also(the rest of ", ""),
    "open objects": ("", '{"some key" ', ""),
    "open comments": ("", "see also(# ", ""),
    "open quotes": ("", "see also(x, “", ""),
    "open string": ("pay(n='", "some text ", ""),
    "open tags": ("", "<tool_call>", ""),
    "open reasoning": ("", "<think>", ""),
    "open parameters": ("<function=pay>", "<parameter=n>", ""),
    "nested elements": ("<pay><tags>", "<item>some text</item>", "</tags></pay>"),
    "open elements": ("<pay><tags>", "<item>", ""),
    "MiniMax items": (
        f'{MINIMAX}<invoke name="pay">{MINIMAX}<n>',
        f"{MINIMAX}<item>1{MINIMAX}</item>",
        f"{MINIMAX}</n>{MINIMAX}</invoke>",
    ),
    "Kimi sections": ("", "<|open|>tools<|sep|><|close|>tools<|sep|>text", ""),
    "Kimi call, then spaces": ('<|open|>call tool="pay"<|sep|>', " ", "x"),
    "Gemma words": ("<|tool_call>call:pay{n:[", "some words,", "]}"),
    "unknown tokens": ("", "<|some|> ⟦ \ue000 [[ ", ""),
    "open HTML": ("", '<a href="x" ', ""),
    "table rows": ("a|b\n-|-\n", "| one | two |\n", ""),
    "a tool's name in prose": ("", "You may pay for it. " + "Nothing to see here. " * 40, ""),
    "a tool's name, too often": ("", "You may pay for it. ", ""),
    "open actions": ("", "Action: Look[", ""),
    "one dotted name": ("", "a.", ""),
    "one word": ("", "a", ""),
    "spaces": ("", " ", "pay(n=1)"),
    "blank lines": ("if so:", "\n", "pay(n=1)"),
}


def seconds_for(parts, size):
    beginning, piece, end = parts
    text = beginning + piece * (size // len(piece)) + end
    start = time.process_time()
    outcome = "refused"
    with contextlib.suppress(PlanParseError):
        outcome = f"{len(parse_plan(text, TOOLS).steps)} steps"
    return time.process_time() - start, outcome


def compare_native_with_json():
    arguments = json.dumps({"to": "ACC-0001", "amount": 12.5, "note": "March rent"})
    call = {"id": "c", "type": "function", "function": {"name": "pay", "arguments": arguments}}
    message = {"role": "assistant", "content": None, "tool_calls": [call]}
    rounds, microseconds = 50_000, []
    for work in (lambda: parse_plan(message, TOOLS), lambda: json.loads(arguments)):
        start = time.process_time()
        for _ in range(rounds):
            work()
        microseconds.append((time.process_time() - start) / rounds * 1e6)
    ours, peer = microseconds
    print(f"one native call: {ours:.1f} us, {ours / peer:.1f}x json.loads of its arguments alone")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mebibytes", type=float, default=8)
    parser.add_argument("--only", default="", help="run the texts whose name holds this")
    options = parser.parse_args()
    size = int(options.mebibytes * 2**20)
    compare_native_with_json()
    print(f"{'text':24}{'small':>9}{'full':>9}{'growth':>9}  outcome")
    for name, parts in TEXTS.items():
        if options.only in name:
            (small, _), (full, outcome) = seconds_for(parts, size // 8), seconds_for(parts, size)
            growth = full / max(small, 1e-6)
            print(f"{name:24}{small:8.3f}s{full:8.3f}s{growth:8.1f}x  {outcome}", flush=True)


if __name__ == "__main__":
    main()
