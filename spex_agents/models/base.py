"""What the verifier needs from a model, whichever client is behind it."""

from abc import ABC, abstractmethod

from spex_agents.chat.answers import Answer
from spex_agents.chat.request import Request


class VerifierModel(ABC):
    @property
    @abstractmethod
    def calls_tools(self) -> bool:
        """Whether a request may carry tools for native tool calling."""

    @abstractmethod
    def ask(self, request: Request, timeout: float) -> Answer:
        """One blocking call. Raises whatever the client raises."""

    @abstractmethod
    def secrets(self) -> list[str]:
        """Credentials that must be taken out of any error text."""
