"""Checks that a plan log is as it was written: its chain, its signatures and its proofs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from spex_agents.errors import InputError, PlanParseError
from spex_agents.planlog.chain import MAGIC, Seal, read_seal, trim
from spex_agents.planlog.keys import is_signed
from spex_agents.planlog.reader import NativeReader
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


@dataclass(slots=True)
class Audit:
    """The counts and `head` cover the sound records before the finding, if there is one."""

    records: int = 0
    turns: int = 0
    proofs: int = 0
    recoveries: int = 0
    head: str | None = None
    key: str | None = None
    records_after_expected_head: int | None = None
    finding: AuditFinding | None = None


def audit_log(
    source: Source, *, key: str | None = None, head: str | None = None, policy: Policy | None = None
) -> Audit:
    """`key` must have signed every record, and `head` must be the hash of one. Both are hex."""
    auditor = _Auditor(key, head, policy)
    result = auditor.result
    try:
        for number, line in _numbered_lines(source.chunks()):
            if result.finding is None and (cause := auditor.check(line)):
                result.finding = AuditFinding(cause, number, _id_of(line))
            # After a bad first line, read on: a later record shows that this is a plan log.
            if result.finding and (result.records or MAGIC in line):
                return result
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error
    if result.finding:
        raise InputError(f"{source.name}: not a plan log, or one that was reformatted")
    if head is not None and result.records_after_expected_head is None:
        result.finding = AuditFinding(
            "no record has the expected head hash: the log was cut short or written anew"
        )
    elif not result.records:
        raise InputError(f"{source.name}: the file holds no record")
    return result


class _Auditor:
    def __init__(self, key: str | None, head: str | None, policy: Policy | None) -> None:
        self._trusted_key = key
        self._expected_head = head
        self._policy = policy
        self._reader = NativeReader()
        self.result = Audit()

    def check(self, line: bytes) -> str | None:
        """What is wrong with the next line. A sound one is counted."""
        seal = read_seal(line)
        if seal is None:
            if line.endswith(b"\n"):
                return "it is not a whole record"
            return "it is unfinished; if a writer was killed, the next append will set it aside"
        cause = self._link_fault(seal) or self._signature_fault(seal) or self._content_fault(line)
        if cause is None:
            self._count(seal)
        return cause

    def _link_fault(self, seal: Seal) -> str | None:
        expected = self.result.records + 1
        if not seal.intact:
            return "it does not match its hash: it was edited"
        if seal.seq != expected:
            return (
                f"it is record {seal.seq} where record {expected} belongs: "
                "records were removed, repeated or reordered"
            )
        if seal.prev != self.result.head:
            return "it does not follow the record before it: one of the two was replaced"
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
        result.records, result.head, result.key = seal.seq, seal.hash, seal.key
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


def _id_of(line: bytes) -> str | None:
    try:
        fields = decode_json(trim(line))
    except ValueError:
        return None
    name = fields.get("id") if isinstance(fields, dict) else None
    return name if isinstance(name, str) else None
