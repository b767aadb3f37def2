"""What `spex replay` was asked to do, and the combinations that make no sense."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from spex_agents.errors import InputError

DEFAULT_REPLIES = Path("spex-replies.sqlite")

_URL = re.compile(r"(?i)https?://([^\s/]*@)?([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?([/?]\S*)?")


class Settings(NamedTuple):
    logs: list[str]
    format: str | None
    policy: Path | None
    threshold: float | None
    tools: Path | None
    quorum: int | None
    ratio: float | None
    seed: int | None
    against: str | None
    model: str | None
    referee: str | None
    base_url: str | None
    dialect: str | None
    concurrency: int
    rpm: float | None
    timeout: float
    replies: Path | None
    dry_run: bool
    jobs: int
    scheduler: str | None
    as_json: bool
    html: Path | None
    junit: Path | None
    marks: Path | None
    no_conversations: bool
    show: int

    @property
    def is_live(self) -> bool:
        return bool(self.model or self.referee)

    @property
    def replies_file(self) -> Path | None:
        return self.replies or (DEFAULT_REPLIES if self.is_live else None)

    def check(self) -> None:
        """Refuses a flag that would be ignored where a user might rely on it."""
        names = [*self.logs, self.against, self.model, self.referee, self.base_url, self.scheduler]
        one_reference = self.model or self.against
        faults = {
            "a log, model or address was given as an empty string": "" in names,
            "standard input can be read only once": [*self.logs, self.against].count("-") > 1,
            "--base-url needs --model or --referee": self.base_url and not self.is_live,
            "--base-url must be a URL such as http://localhost:8000/v1": (
                self.base_url and not _URL.fullmatch(self.base_url)
            ),
            "--dialect needs --model or --referee": self.dialect is not None and not self.is_live,
            "--rpm needs --model or --referee": self.rpm is not None and not self.is_live,
            "--dry-run needs --model or --referee": self.dry_run and not self.is_live,
            "--dry-run writes no report": self.dry_run and (self.html or self.junit or self.marks),
            "--against cannot go with --model or --replies": (
                self.against and (self.model or (self.replies and not self.referee))
            ),
            "--scheduler cannot go with --jobs": self.scheduler and self.jobs > 1,
            "--quorum cannot be above 1 with --model or --against, which give one reference": (
                one_reference and (self.quorum or 1) > 1
            ),
            f"--rpm must be above 0, got {self.rpm}": self.rpm is not None and not self.rpm > 0,
            f"--timeout must be above 0, got {self.timeout}": not 0 < self.timeout < math.inf,
        }
        for fault, applies in faults.items():
            if applies:
                raise InputError(fault)
