"""`spex primesum`: the paper's example, with solver and verifier exchanging JSON files."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spex_agents.cli.options import AsJson
from spex_agents.errors import InputError

if TYPE_CHECKING:
    from spex_agents.protocol import SolverRequest, VerifierRequest, VerifierResponse
    from spex_agents.protocol._simulation import SimulationOutcome

app = typer.Typer(
    name="primesum",
    help="Solve, verify and simulate the example task, PrimeSum.",
    no_args_is_help=True,
)

_MAX_INDICES = 10**7
_MAX_FILE_BYTES = 256 * 2**20
_DEFAULT_RATIOS = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0)


class Solver(StrEnum):
    HONEST = "honest"
    LAZY = "lazy"
    FLOODING = "flooding"
    ADVERSARIAL = "adversarial"


class Method(StrEnum):
    BOTH = "both"
    L = "L"
    A = "A"
    BASELINE = "baseline"


RequestFile = Annotated[Path, typer.Argument(metavar="REQUEST", help="A SolverRequest, as JSON.")]
OutputFile = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output."),
]
FalsePositiveRate = Annotated[
    float, typer.Option(metavar="RATE", help="How often a wrong prime may pass as in the proof.")
]
Faked = Annotated[int, typer.Option(min=1, help="How many primes a lazy solver only estimates.")]
Seed = Annotated[
    int | None, typer.Option(help="Make the run repeatable. A solver must never learn the seed.")
]


@app.command("request")
def write_request(
    indices: Annotated[
        list[str],
        typer.Argument(metavar="INDEX", help="Indices from 1, and ranges such as 1..100."),
    ],
    false_positive_rate: FalsePositiveRate = 0.01,
    output: OutputFile = None,
) -> None:
    """Write a request for the sum of the primes at these indices."""
    fields = {"solverInput": _expand(indices), "falsePositiveRate": false_positive_rate}
    _write(_checked_request(fields, "the request").model_dump_json(), output)


@app.command()
def solve(
    request: RequestFile,
    solver: Annotated[Solver, typer.Option(help="How the solver behaves.")] = Solver.HONEST,
    faked: Faked = 1,
    output: OutputFile = None,
) -> None:
    """Answer a request with the sum and its proof."""
    from spex_agents.protocol._primesum import solvers

    asked = _checked_request(_read_json(request), request)
    if output is not None and output.exists() and output.samefile(request):
        raise InputError(f"{output}: this is the request, which the verifier still needs")
    _write(solvers(faked)[solver].solve(asked).model_dump_json(), output)


@app.command()
def verify(
    request: RequestFile,
    response: Annotated[Path, typer.Argument(metavar="RESPONSE", help="What `solve` wrote.")],
    verifier: Annotated[
        Method,
        typer.Option(
            case_sensitive=False,
            help="L checks the proof, A the sum, and baseline the sum whatever the ratio.",
        ),
    ] = Method.BOTH,
    ratio: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of the work to redo, from 0 to 1.")
    ] = 1.0,
    seed: Seed = None,
) -> None:
    """Check a response. Prints a VerifierResponse, and exits with 1 if it is a rejection."""
    from pydantic import ValidationError

    from spex_agents.protocol import SolverResponse, VerifierRequest, VerifierResponse
    from spex_agents.protocol._messages import first_problem
    from spex_agents.protocol._sampling import checked_ratio

    ratio = checked_ratio(ratio)
    asked = _checked_request(_read_json(request), request)
    try:
        answer = SolverResponse[int].model_validate(_read_json(response), strict=True)
    except ValidationError as error:
        evidence = f"the response is malformed: {first_problem(error)}"
        result = VerifierResponse(is_verified=False, count_items=0, evidence=evidence)
        sum_checked = False
    else:
        claim = VerifierRequest.of(asked, answer, ratio)
        result, sum_checked = _run_verifier(verifier, claim, seed)
    print(result.model_dump_json())
    typer.echo(_summary(result, sum_checked), err=True)
    raise typer.Exit(0 if result.is_verified else 1)


@app.command()
def simulate(
    ratio: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="A ratio to try; repeat it for several."),
    ] = None,
    states: Annotated[int, typer.Option(min=1, max=10**6, help="Indices in a request.")] = 100,
    faked: Faked = 5,
    trials: Annotated[int, typer.Option(min=1, help="Requests to each solver.")] = 500,
    false_positive_rate: FalsePositiveRate = 0.01,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Print measured against predicted detection and cost for each ratio."""
    import json
    from dataclasses import asdict

    from spex_agents.protocol._simulation import simulate

    _checked_request({"solverInput": [], "falsePositiveRate": false_positive_rate}, "the request")
    outcomes = simulate(
        ratio or _DEFAULT_RATIOS,
        states=states,
        faked=faked,
        trials=trials,
        false_positive_rate=false_positive_rate,
        seed=seed,
    )
    if as_json:
        print("\n".join(json.dumps(asdict(outcome)) for outcome in outcomes))
        return
    print(f"{trials} requests of {states} states; lazy and flooding solvers fake {faked}.")
    print("Rejections of each solver, and the share of states recomputed: measured (predicted).\n")
    _print_table(outcomes)


def _expand(arguments: list[str]) -> list[int]:
    indices: list[int] = []
    for word in " ".join(arguments).replace(",", " ").split():
        match = re.fullmatch(r"([0-9]{1,18})(?:\.\.([0-9]{1,18}))?", word)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
        if not span:
            raise InputError(f"{word!r} is not an index or a rising range such as 1..100")
        if len(indices) + len(span) > _MAX_INDICES:
            raise InputError(f"{word} takes the request past {_MAX_INDICES:,} indices")
        indices.extend(span)
    return indices


def _read_json(path: Path) -> object:
    import jiter

    from spex_agents.encoding import read_text

    if path.is_file() and path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {_MAX_FILE_BYTES // 2**20} MiB")
    data = read_text(path).encode()
    try:
        return jiter.from_json(data, allow_inf_nan=False, catch_duplicate_keys=True)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _checked_request(fields: object, source: Path | str) -> "SolverRequest[list[int]]":
    from pydantic import ValidationError

    from spex_agents.protocol import PrimeSum, SolverRequest
    from spex_agents.protocol._messages import first_problem

    try:
        request = SolverRequest[list[int]].model_validate(fields, strict=True)
        PrimeSum().count_states(request.solver_input)  # Refuses an index out of range.
    except ValidationError as error:
        raise InputError(f"{source}: {first_problem(error)}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return request


def _write(text: str, output: Path | None) -> None:
    if output is None:
        print(text)
    else:
        output.write_text(text + "\n", encoding="utf-8")


def _run_verifier(
    method: Method, request: "VerifierRequest[list[int], int]", seed: int | None
) -> "tuple[VerifierResponse, bool]":
    """The result, and whether the sum itself was recomputed."""
    from spex_agents.protocol import PrimeSum

    task = PrimeSum()
    by_proof = task.verify_l(request, seed) if method in (Method.L, Method.BOTH) else None
    if by_proof and (method is Method.L or not by_proof.is_verified):
        return by_proof, False
    by_sum = (
        task.verify_baseline(request) if method is Method.BASELINE else task.verify_a(request, seed)
    )
    return by_proof if by_proof and by_sum.is_verified else by_sum, by_sum.count_items > 0


def _summary(result: "VerifierResponse", sum_checked: bool) -> str:
    if not result.is_verified:
        return f"rejected: {result.evidence}"
    if sum_checked:
        return "verified: the sum was recomputed, and is right"
    if not result.count_items:
        return "passed unchecked: nothing was recomputed this time"
    return (
        f"verified: {result.count_items} sampled primes are in the proof, which catches one faked "
        f"prime with probability {result.detection_probability(1):.3g}; the sum was not checked"
    )


def _print_table(outcomes: "list[SimulationOutcome]") -> None:
    rows = [["verifier", "ratio", *outcomes[0].rejected, "cost"]]
    for outcome in outcomes:
        rates = [*outcome.rejected.values(), outcome.cost]
        cells = [f"{rate.measured:.3f} ({rate.predicted:.3f})" for rate in rates]
        rows.append([outcome.verifier, f"{outcome.ratio:g}", *cells])
    for verifier, ratio, *cells in rows:
        print(f"{verifier:<9}{ratio:>6}" + "".join(f"{cell:>15}" for cell in cells))
