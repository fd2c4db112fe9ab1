import pytest

import crowdspec
from tests.markets import bid_market


def test_a_rival_who_steps_aside_raises_vcg_pay_to_the_fee():
    audit = crowdspec.audit(bid_market({"a": 10}, [("x", "a", 2), ("y", "a", 3)]), markets=0)
    finding = audit["collusion_proof"]
    assert (audit.passed, finding.claimed, finding.holds, finding.own_amount) == (True, False, False, pytest.approx(7))
    lied = crowdspec.solve(crowdspec.load(finding.counterexample.spec, scenario="lie"))
    assert lied.summary["crowd_pay"] == pytest.approx(10)


def test_a_second_name_can_double_vcg_pay():
    bids = [("x", "a", 0.5), ("x", "b", 0.5), ("x", "ab", 1), ("y", "ab", 6)]
    spec = bid_market({"a": 20, "b": 20}, bids)
    finding = crowdspec.audit(spec, markets=0)["false_name_proof"]
    assert (finding.claimed, finding.holds) == (False, False)
    honest, split = (
        crowdspec.solve(crowdspec.load(finding.counterexample.spec, scenario=name)) for name in (None, "lie")
    )
    assert (honest.summary["crowd_pay"], split.summary["crowd_pay"]) == (6, 11)
