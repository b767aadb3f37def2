import runpy
from pathlib import Path

import numpy as np
import pytest

from spex_agents.protocol import SolverRequest, VerifierRequest

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "batch_inference.py"))
BatchInference = EXAMPLE["BatchInference"]
REQUEST = SolverRequest(solver_input=np.random.default_rng(2).normal(size=(50, 32)).tolist())


def test_the_example_passes_the_honest_solver_and_catches_both_cheats(capsys):
    EXAMPLE["main"]()
    printed = capsys.readouterr().out
    assert "honest float32 solver: verified=True on 50 rows" in printed
    assert "lazy float16 solver: verified=False" in printed
    assert "altered output: verified=False\n  row 7 differs" in printed


def test_outputs_that_really_differ_pass_every_verifier():
    verifier = BatchInference(np.float64)
    claim = VerifierRequest.of(REQUEST, BatchInference(np.float32).solve(REQUEST))
    assert claim.solver_output != verifier.solve(REQUEST).solver_output
    assert verifier.verify_l(claim).is_verified
    assert verifier.verify_baseline(claim).is_verified


@pytest.mark.parametrize(
    ("output", "evidence"),
    [([[0.0] * 4], "is not 50 rows of 4 logits"), ([[np.nan] * 4] * 50, "row 0 differs")],
)
def test_an_output_of_another_shape_or_of_nan_is_rejected(output, evidence):
    task = BatchInference(np.float64)
    response = task.solve(REQUEST).model_copy(update={"solver_output": output})
    assert evidence in task.verify_a(VerifierRequest.of(REQUEST, response)).evidence
