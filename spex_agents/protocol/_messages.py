"""The paper's five messages: snake_case in Python, camelCase in JSON."""

from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from spex_agents.protocol._sampling import detection_probability

InputT = TypeVar("InputT")
OutputT = TypeVar("OutputT")

# Items have 64 bits, so a filter cannot be much more selective than this.
MIN_FALSE_POSITIVE_RATE = 1e-18

# Strict, so that `true` and "5" are not read as numbers.
_Count = Annotated[int, Field(strict=True, ge=0)]
_Probability = Annotated[float, Field(strict=True, ge=0, le=1)]


class _Message(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        extra="forbid",
        frozen=True,
        defer_build=True,
    )


class SolverRequest(_Message, Generic[InputT]):
    """The work to do, and how selective its proof must be."""

    solver_input: InputT
    false_positive_rate: float = Field(default=0.01, strict=True, ge=MIN_FALSE_POSITIVE_RATE, lt=1)


class SolverProof(_Message):
    """A Bloom filter of the states that the solver reached, as Base64. It is not trusted."""

    bloom_filter: str
    count_items: _Count


class SolverResponse(_Message, Generic[OutputT]):
    """The solver's result and its proof."""

    solver_output: OutputT
    solver_proof: SolverProof


class VerifierRequest(_Message, Generic[InputT, OutputT]):
    """A response to check. Take `solver_request` from your own records, not from the solver."""

    solver_request: SolverRequest[InputT]
    solver_output: OutputT
    solver_proof: SolverProof
    verification_ratio: _Probability = 1.0

    @classmethod
    def of(
        cls,
        request: SolverRequest[InputT],
        response: SolverResponse[OutputT],
        verification_ratio: float = 1.0,
    ) -> Self:
        """Ask whether `response` answers `request`."""
        return cls(
            solver_request=request,
            solver_output=response.solver_output,
            solver_proof=response.solver_proof,
            verification_ratio=verification_ratio,
        )


class Sampling(_Message):
    """With probability `chance`, the verifier recomputes `sampled` of the task's `states`.

    A faked state among them still passes at `false_positive_rate`.
    """

    states: _Count
    sampled: _Count
    chance: _Probability = 1.0
    false_positive_rate: _Probability = 0.0


class VerifierResponse(_Message):
    """The verdict. `count_items` is 0 if nothing was recomputed; `evidence` explains a rejection.

    `sampling` is absent when the proof was refused before any sampling.
    """

    is_verified: bool
    count_items: _Count
    evidence: Any = None
    sampling: Sampling | None = None

    def detection_probability(self, faked: int = 1) -> float:
        """The chance that this verification had of catching a solver that faked so many states."""
        if (drawn := self.sampling) is None:
            return float(not self.is_verified)
        return drawn.chance * detection_probability(
            drawn.states, drawn.sampled, faked, drawn.false_positive_rate
        )


def first_problem(error: ValidationError) -> str:
    """One line that names a bad field of a message, without quoting untrusted values at length."""
    problem = error.errors(include_input=False)[0]
    place = ".".join(ascii(part).strip("'")[:40] for part in problem["loc"])
    return f"{place}: {problem['msg']}" if place else problem["msg"]
