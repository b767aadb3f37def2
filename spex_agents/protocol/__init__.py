"""Statistical Proof of Execution for any computation: describe its states, get its verifiers."""

from spex_agents.protocol._messages import (
    SolverProof,
    SolverRequest,
    SolverResponse,
    VerifierRequest,
    VerifierResponse,
)
from spex_agents.protocol._primesum import (
    AdversarialPrimeSum,
    FloodingPrimeSum,
    LazyPrimeSum,
    PrimeSum,
)
from spex_agents.protocol._proof import InvalidProof, ProofFilter, open_proof
from spex_agents.protocol._sampling import detection_probability, sample_size
from spex_agents.protocol._shapes import ParallelTask, SequentialTask, SingleStepTask
from spex_agents.protocol._task import Task

__all__ = [
    "AdversarialPrimeSum",
    "FloodingPrimeSum",
    "InvalidProof",
    "LazyPrimeSum",
    "ParallelTask",
    "PrimeSum",
    "ProofFilter",
    "SequentialTask",
    "SingleStepTask",
    "SolverProof",
    "SolverRequest",
    "SolverResponse",
    "Task",
    "VerifierRequest",
    "VerifierResponse",
    "detection_probability",
    "open_proof",
    "sample_size",
]
