"""`spex audit` and `spex keygen`."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spex_agents.cli.options import AsJson, PolicyFile, load_policy
from spex_agents.errors import InputError

if TYPE_CHECKING:
    from spex_agents.planlog.audit import Audit


def audit(
    log: Annotated[
        str, typer.Argument(metavar="LOG", help="A plan log, a folder, or - for standard input.")
    ],
    key: Annotated[
        Path | None,
        typer.Option("--key", metavar="FILE", help="The public key that must have signed it."),
    ] = None,
    head: Annotated[
        str | None,
        typer.Option("--head", metavar="HASH", help="A head hash from an earlier audit."),
    ] = None,
    policy: PolicyFile = None,
    as_json: AsJson = False,
) -> None:
    """Check a plan log's chain, signatures and proofs.

    Exit status: 0 if it is sound, 1 if it is not, 2 for bad input.
    """
    from spex_agents.planlog.audit import audit_log, logs_in
    from spex_agents.planlog.keys import load_public_hex
    from spex_agents.records.sources import Source
    from spex_agents.verdict import printable

    if head is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", head):
        raise InputError(f"--head: expected 64 hexadecimal digits, got {head!r:.80}")
    path = None if log == "-" else Path(log)
    if path and path.is_dir():
        logs = {str(path / name): files for name, files in logs_in(path).items()}
    else:
        logs = {Source(path).name: [Source(path)]}
    if head and len(logs) > 1:
        raise InputError(f"--head: a head is of one log, and {log} holds {len(logs)}")
    trusted, named_policy = None if key is None else load_public_hex(key), load_policy(policy)
    is_sound = True
    for name, files in logs.items():
        result = audit_log(*files, key=trusted, head=head and head.lower(), policy=named_policy)
        is_sound &= result.finding is None
        if as_json:
            print(json.dumps({"ok": result.finding is None, **asdict(result)}))
        else:
            for line in _report(result, name, key_given=key is not None):
                print(printable(line))
    raise typer.Exit(0 if is_sound else 1)


def keygen(
    path: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="For the private key. FILE.pub is the public.")
    ] = Path("spex.key"),
) -> None:
    """Make an Ed25519 key pair for signing plan logs."""
    from spex_agents.planlog.keys import generate_keys

    public_path, public_hex = generate_keys(path)
    print(f"private key  {path}  (keep it secret; give it to PlanLog as signing_key)")
    print(f"public key   {public_path}  (give it to spex audit as --key)")
    print(f"key          {public_hex}")


def _report(result: "Audit", name: str, key_given: bool) -> Iterator[str]:
    if finding := result.finding:
        place = name if finding.line is None else f"{finding.file}:{finding.line}"
        record = f" (id {finding.id:.100})" if finding.id else ""
        yield f"FAILED  {place}{record}: {finding.cause}"
        yield f"sound records before that: {result.records:,}"
        if result.head:
            yield f"their head: {result.head}"
        return
    yield f"OK  {name}"
    yield f"records     {result.records:,}, chained"
    if result.files > 1:
        yield f"files       {result.files:,}, each naming the head of the one before"
    if result.follows:
        yield f"follows     {result.follows}, the head of an older file that was not checked"
    yield f"proofs      {result.proofs:,} checked, in {result.turns:,} turns"
    yield f"signatures  {_signatures(result.key, key_given)}"
    if result.recoveries:
        yield f"torn writes {result.recoveries:,}, kept in recovery records"
    yield f"head        {result.head}"
    yield f"            {_head_note(result.records_after_expected_head)}"


def _signatures(key: str | None, key_given: bool) -> str:
    if key is None:
        return "none, so whoever can write the file could have rebuilt the chain"
    trust = "the given key" if key_given else "the key that the log names; pass --key to trust it"
    return f"valid for {key[:16]}, {trust}"


def _head_note(records_after: int | None) -> str:
    if records_after is None:
        return "keep it elsewhere and pass it as --head: a chain alone cannot show a cut-off tail"
    if records_after == 0:
        return "as expected"
    return f"the expected head is in the chain; records added since: {records_after:,}"
