"""Checks that a plan log is as it was written: its chain, its signatures and its proofs."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import inf
from pathlib import Path

from spex_agents.errors import InputError, PlanParseError
from spex_agents.planlog.chain import MAGIC, Seal, read_seal, trim
from spex_agents.planlog.keys import is_signed
from spex_agents.planlog.reader import NativeReader
from spex_agents.planlog.rotation import place_of
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy
from spex_agents.proofs.proof import check_proof, predates_its_syntax
from spex_agents.records.documents import decode_json
from spex_agents.records.framing import MAX_DOCUMENT_BYTES
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.sources import Source


@dataclass(frozen=True, slots=True)
class AuditFinding:
    """The first thing wrong. `line` is None where the fault is in what the log lacks."""

    cause: str
    line: int | None = None
    id: str | None = None
    file: str | None = None


@dataclass(slots=True)
class Audit:
    """The counts and `head` cover the sound records before the finding, if there is one.

    `follows` is the head that the first record names, of an older file that was not audited.
    """

    records: int = 0
    turns: int = 0
    proofs: int = 0
    recoveries: int = 0
    head: str | None = None
    key: str | None = None
    records_after_expected_head: int | None = None
    finding: AuditFinding | None = None
    follows: str | None = None
    files: int = 0


def audit_log(
    *files: Source, key: str | None = None, head: str | None = None, policy: Policy | None = None
) -> Audit:
    """`files` are those of one log, oldest first.

    `key` must have signed every record, and `head` must be the hash of one. Both are hex.
    """
    auditor = _Auditor(key, head, policy)
    result = auditor.result
    for source in files:
        try:
            finding = auditor.check_file(source)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from error
        if finding:
            return replace(result, finding=finding)
    if head is not None and result.records_after_expected_head is None:
        result.finding = AuditFinding(
            "no record has the expected head hash: the log was cut short or written anew"
        )
    elif not result.records:
        raise InputError(f"{files[0].name}: the file holds no record")
    return result


def logs_in(folder: Path) -> dict[str, list[Source]]:
    """The files of each log in a folder, oldest first. Files of other kinds are left out."""
    try:
        paths = [path for path in folder.iterdir() if path.is_file()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    named: dict[str, list[Source]] = {}
    for path in sorted(paths, key=lambda path: (place_of(path)[1] or inf, path)):
        named.setdefault(place_of(path)[0], []).append(Source(path))
    logs = {name: files for name, files in sorted(named.items()) if any(map(_is_log, files))}
    if not logs:
        raise InputError(f"{folder}: the folder holds no plan log")
    return logs


def _is_log(source: Source) -> bool:
    """Its first line may be damaged. A file that cannot be read counts, so that it is reported."""
    with suppress(InputError):
        lines = islice(_numbered_lines(source.chunks()), 2)
        return any(trim(line).startswith(MAGIC) for _, line in lines)
    return ".json" in source.name


class _Auditor:
    def __init__(self, key: str | None, head: str | None, policy: Policy | None) -> None:
        self._trusted_key = key
        self._expected_head = head
        self._policy = policy
        self._reader = NativeReader()
        self._last: Seal | None = None  # In the file at hand.
        self.result = Audit()

    def check_file(self, source: Source) -> AuditFinding | None:
        self._reader, self._last, finding = NativeReader(), None, None
        self.result.files += 1
        for number, line in _numbered_lines(source.chunks()):
            if finding is None and (cause := self._check(line)):
                finding = AuditFinding(cause, number, _text_in(line, "id"), source.name)
            # After a bad first line, read on: a later record shows that this is a plan log.
            if finding and (self.result.records or MAGIC in line):
                return finding
        if finding:
            raise InputError("not a plan log, or one that was reformatted")
        return None

    def _check(self, line: bytes) -> str | None:
        """What is wrong with the next line. A sound one is counted."""
        seal = read_seal(line)
        if seal is None:
            if line.endswith(b"\n"):
                return "it is not a whole record"
            return "it is unfinished; if a writer was killed, the next append will set it aside"
        cause = self._link_fault(seal) or self._rotation_fault(line)
        cause = cause or self._signature_fault(seal) or self._content_fault(line)
        if cause is None:
            self._count(seal)
        return cause

    def _link_fault(self, seal: Seal) -> str | None:
        expected, previous = (self._last.seq + 1, self._last.hash) if self._last else (1, None)
        if not seal.intact:
            return "it does not match its hash: it was edited"
        if seal.seq != expected:
            return (
                f"it is record {seal.seq} where record {expected} belongs: "
                "records were removed, repeated or reordered"
            )
        if seal.prev != previous:
            return "it does not follow the record before it: one of the two was replaced"
        return None

    def _rotation_fault(self, line: bytes) -> str | None:
        if self._last is not None:
            return None
        follows = _text_in(line, "follows")
        if not self.result.records:
            self.result.follows = follows
            if follows is not None and follows == self._expected_head:
                self.result.records_after_expected_head = 0
        elif follows != self.result.head:
            return (
                "it does not name the head of the file before it: a file between them is missing, "
                "or one of the two was cut short or replaced"
            )
        return None

    def _signature_fault(self, seal: Seal) -> str | None:
        key = self._trusted_key or (self.result.key if self.result.records else seal.key)
        if key is None and seal.key is None and seal.signature is None:
            return None
        if seal.signature is None:
            return "it is not signed"
        if seal.key != key:
            return f"it is signed by another key ({(seal.key or 'none named')[:16]})"
        return None if is_signed(seal) else "its signature is not valid"

    def _content_fault(self, line: bytes) -> str | None:
        try:
            fields = decode_json(trim(line))
        except ValueError as error:
            return f"it is not valid JSON: {error}"
        for record in self._reader.read(fields, place=""):
            if isinstance(record, BadRecord):
                return record.cause
            if cause := self._proof_fault(record):
                return f"its proof fails: {cause}"
            self.result.turns += 1
            self.result.proofs += record.proof is not None
        self.result.recoveries += fields["type"] == "recovery"
        return None

    def _proof_fault(self, record: Record) -> str | None:
        if record.proof is None:
            return None
        try:
            is_empty = predates_its_syntax(record.proof, record.plan)
            plan = Plan() if is_empty else parse_plan(record.plan, record.request.tools)
            return check_proof(record.proof, plan, record.request, self._policy)
        except (PlanParseError, InputError) as error:
            return f"the turn cannot be read: {error}"

    def _count(self, seal: Seal) -> None:
        result = self.result
        result.records += 1
        self._last, result.head, result.key = seal, seal.hash, seal.key
        if seal.hash == self._expected_head:
            result.records_after_expected_head = 0
        elif result.records_after_expected_head is not None:
            result.records_after_expected_head += 1


def _numbered_lines(chunks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Lines that are not blank, with their line ends."""
    number, rest = 1, bytearray()
    for chunk in chunks:
        for piece in chunk.splitlines(keepends=True):
            rest += piece
            if rest.endswith(b"\n"):
                if trim(line := bytes(rest)):
                    yield number, line
                number, rest = number + 1, bytearray()
        if len(rest) > MAX_DOCUMENT_BYTES:
            raise InputError(f"line {number} is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
    if trim(line := bytes(rest)):
        yield number, line


def _text_in(line: bytes, name: str) -> str | None:
    try:
        fields = decode_json(trim(line))
    except ValueError:
        return None
    value = fields.get(name) if isinstance(fields, dict) else None
    return value if isinstance(value, str) else None
