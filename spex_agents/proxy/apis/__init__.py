"""The APIs whose answers the proxy judges, by path."""

from spex_agents.proxy.apis.chat import CHAT
from spex_agents.proxy.apis.messages import MESSAGES
from spex_agents.proxy.apis.responses import RESPONSES

APIS = {"/v1/chat/completions": CHAT, "/v1/responses": RESPONSES, "/v1/messages": MESSAGES}
