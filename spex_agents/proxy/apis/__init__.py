"""The APIs whose answers the proxy judges, by how their paths end."""

from spex_agents.proxy.apis.chat import CHAT
from spex_agents.proxy.apis.messages import MESSAGES
from spex_agents.proxy.apis.responses import COMPACTION, RESPONSES

APIS = {
    "/chat/completions": CHAT,
    "/responses": RESPONSES,
    "/responses/compact": COMPACTION,
    "/v1/messages": MESSAGES,
}
