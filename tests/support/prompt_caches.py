"""Stand-ins for providers' prompt caches. They follow the documented rules, and keep the bill."""

import hashlib
import json
from dataclasses import replace

LEAST_TOKENS = 1024
READ_PRICE = 0.1
BYTES_A_TOKEN = 4

_MARKERS = ("cache_control", "prompt_cache_breakpoint")


class PromptCache:
    """`bill` is in units of one uncached input token. A prefix must match byte for byte."""

    write_price = 1.25

    def __init__(self):
        self.entries = set()
        self.tokens = self.read = self.bill = 0

    def script(self, answer):
        """A script for `ScriptedServer`, which reports the usage as the provider would."""

        def script(body):
            usage = self.usage(*self.charge(body))
            return replace(answer(body), edit=lambda sent: sent | {"usage": usage})

        return script

    def charge(self, body):
        """The tokens in all, those read from the cache, and those written to it."""
        digest, total, prefixes = hashlib.sha256(), 0, []
        blocks = list(self.blocks(body))
        for scope, block in blocks:
            data = json.dumps(_unmarked(block)).encode()
            digest.update(json.dumps(scope).encode() + data)
            total += len(data) // BYTES_A_TOKEN
            prefixes.append((total, digest.digest()))
        marked = [at for at, (_, block) in enumerate(blocks) if block != _unmarked(block)]
        looked_up, written = self.places([block for _, block in blocks], marked)
        read = max((prefixes[at][0] for at in looked_up if prefixes[at] in self.entries), default=0)
        kept = [prefixes[at] for at in written if prefixes[at][0] >= LEAST_TOKENS]
        self.entries.update(kept)
        new = max([read, *(tokens for tokens, _ in kept)]) - read
        self.tokens, self.read = self.tokens + total, self.read + read
        self.bill += READ_PRICE * read + self.write_price * new + total - read - new
        return total, read, new


class AnthropicCache(PromptCache):
    """Only a marker writes. It finds an entry among the 20 blocks that end with it."""

    def blocks(self, body):
        for block in [*body.get("tools", ()), *_listed(body.get("system", []))]:
            yield None, block
        for message in body["messages"]:
            for block in _listed(message["content"]):
                yield [message["role"], body.get("tool_choice")], block

    def places(self, blocks, marked):
        assert len(marked) <= 4
        return [at for end in marked for at in range(max(0, end - 19), end + 1)], marked

    def usage(self, total, read, new):
        cached = {"cache_read_input_tokens": read, "cache_creation_input_tokens": new}
        return {"input_tokens": total - read - new, "output_tokens": 7, **cached}


class OpenAICache(PromptCache):
    """Before gpt-5.6: any prefix that was seen before is read, and a write costs nothing more."""

    write_price = 1.0

    def blocks(self, body):
        for block in [*body.get("tools", ()), *(body.get("messages") or body["input"])]:
            yield body.get("prompt_cache_key"), block

    def places(self, blocks, marked):
        return range(len(blocks)), range(len(blocks))

    def usage(self, total, read, new):
        details = {"cached_tokens": read, "cache_write_tokens": new}
        chat = {"prompt_tokens": total, "prompt_tokens_details": details, "completion_tokens": 7}
        return chat | {"input_tokens": total, "input_tokens_details": details, "output_tokens": 7}


class BreakpointCache(OpenAICache):
    """From gpt-5.6: only a breakpoint writes, and a request's end is one. The latest 80 match."""

    write_price = 1.25

    def places(self, blocks, marked):
        ends = [at for at, block in enumerate(blocks) if _may_end_a_request(block)]
        return sorted({*marked, *ends})[-80:], [*marked[-3:], len(blocks) - 1]


def _may_end_a_request(block):
    return block.get("role") in ("user", "tool") or block.get("type") == "function_call_output"


def _listed(content):
    return [content] if isinstance(content, str) else content


def _unmarked(value):
    if isinstance(value, dict):
        return {key: _unmarked(item) for key, item in value.items() if key not in _MARKERS}
    return list(map(_unmarked, value)) if isinstance(value, list) else value
