import json

import pytest
from pydantic import ValidationError

from spex_agents.protocol import (
    PrimeSum,
    SolverRequest,
    SolverResponse,
    VerifierRequest,
    VerifierResponse,
)

REQUEST = SolverRequest(solver_input=[1, 2, 3], false_positive_rate=0.001)
RESPONSE = PrimeSum().solve(REQUEST)
CLAIM = VerifierRequest.of(REQUEST, RESPONSE, 0.5)


def test_json_has_the_names_of_the_paper():
    assert json.loads(CLAIM.model_dump_json()) == {
        "solverRequest": {"solverInput": [1, 2, 3], "falsePositiveRate": 0.001},
        "solverOutput": 10,
        "solverProof": {"bloomFilter": RESPONSE.solver_proof.bloom_filter, "countItems": 3},
        "verificationRatio": 0.5,
    }
    result = PrimeSum().verify_l(CLAIM).model_dump(exclude={"sampling"})
    assert result == {"isVerified": True, "countItems": 2, "evidence": None}


def test_an_exchange_survives_json():
    claim = VerifierRequest[list[int], int].model_validate_json(CLAIM.model_dump_json())
    result = PrimeSum().verify_l(claim)
    received = VerifierResponse.model_validate_json(result.model_dump_json())
    assert received.is_verified
    assert received.detection_probability(1) == pytest.approx(2 / 3, abs=0.001)


def test_type_parameters_are_enforced():
    with pytest.raises(ValidationError, match="solverOutput"):
        SolverResponse[list[str]].model_validate_json(RESPONSE.model_dump_json())


@pytest.mark.parametrize("rate", [0, 1, -0.1, float("nan"), True, "0.01"])
def test_bad_false_positive_rate(rate):
    with pytest.raises(ValidationError, match="false_positive_rate"):
        SolverRequest(solver_input=[], false_positive_rate=rate)


@pytest.mark.parametrize("ratio", [-0.1, 1.1, float("nan"), False])
def test_bad_ratio(ratio):
    with pytest.raises(ValidationError, match="verification_ratio"):
        VerifierRequest.of(REQUEST, RESPONSE, ratio)
