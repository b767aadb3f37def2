"""The one reader of a model's answer, in any provider's shape."""

from spex_agents.chat.answers.model import Answer, Call
from spex_agents.chat.answers.responses import read_answer, read_answers

__all__ = ["Answer", "Call", "read_answer", "read_answers"]
