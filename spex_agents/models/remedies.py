"""What to set when a provider refuses the verifier's request."""

import re

from spex_agents.models.concessions import WANTS_RESPONSES
from spex_agents.models.error_details import http_status, provider_message
from spex_agents.models.outages import is_lasting, is_out_of_quota, is_too_long, is_unknown_host

_NOT_TAKEN = r"unsupported|unknown|unrecogni[sz]ed|not (permitted|allowed|supported)|extra"
# What a refusal mentions, and the dialect setting that avoids it. The first that is found decides.
_SETTINGS = {
    rf"^(?=.*reasoning_content)(?=.*({_NOT_TAKEN}))": '"reasoning_content": None',
    r"reasoning_content": '"reasoning_content": " "',
    rf"extra_content|^(?=.*thought.?signature)(?=.*({_NOT_TAKEN}))": '"thought_signature": None',
    r"thought.?signature": '"thought_signature": "skip_thought_signature_validator"',
    r"tools\W.*too long|(at most|maximum( of)?) \d+ (tools|functions)": '"max_tools": 64',
    r"\bstore\b": '"store": False',
    r"parallel.tool.calls": '"parallel_tool_calls": False',
    r"allowed_tools": '"allowed_tools": False',
    r"\bcustom\b|tool type|tools\W+\d+\W+(type|function)\b(?!\.)": '"custom_tools": False',
    r"tool.choice": '"forced_choice": False, "allowed_tools": False',
    r"\bstrict\b": '"strict": False',
    r"call.?id|tool.use.id|\bid\b": '"call_ids": "[A-Za-z0-9]{9}"',
    r"last (role|message)|prefill|end with a user": '"final_assistant": False',
    r"user\W+after role\W+tool": '"user_after_tool": False',
    r"system\W+after|system messages? .*(first|beginning|consecutive)": '"late_system": False',
    r"developer|\brole\b": '"developer_role": False',
    r"messages\W+\d+\W+(\w+\W+)?name\b": '"message_names": False',
    r"\barguments\b": '"broken_arguments": False',
}
_OWN_SETTING = re.compile(
    r"\b(temperature|top_p|top_k|seed|max_(?:completion_|output_)?tokens|reasoning_effort"
    r"|(?:frequency|presence)_penalty|logprobs)\b"
)
_WHERE = 'in OpenAIEndpoint(dialect=...) or in a LangChain model\'s metadata={"spex_dialect": ...}'


def remedy(error: BaseException) -> str | None:
    status = http_status(error)
    if is_out_of_quota(error):
        return "The account's quota or credit is used up: raise it, or use another key"
    if is_too_long(error):
        return "The conversation is too long for this model or account: use one that takes more"
    if is_unknown_host(error):
        return "The host's name is not known: check the base URL"
    if status in (400, 404) and WANTS_RESPONSES.search(provider_message(error)):
        return 'The model needs the Responses API: set api="responses" or use_responses_api=True'
    if status in (404, 405):
        return "Check the model's name, the base URL, and that the server has this API"
    if status in (400, 422, 500) and is_lasting(error):
        return _remedy_for_request(provider_message(error))
    return None


def _remedy_for_request(message: str) -> str:
    if re.search(r"api.key", message, re.IGNORECASE):
        return "Check the key and its permissions"
    if own := _OWN_SETTING.search(message):
        return f"Change or remove {own[1]} in the verifier model's settings"
    for pattern, setting in _SETTINGS.items():
        if re.search(pattern, message, re.IGNORECASE | re.DOTALL):
            return f"Set the dialect {{{setting}}}, {_WHERE}"
    return f'Check the settings of the model, or set the dialect "basic", {_WHERE}'
