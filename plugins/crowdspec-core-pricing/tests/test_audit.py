import dataclasses

import pytest

import crowdspec
from crowdspec.testing import assert_claims, assert_truthful


def test_its_claims_hold_on_generated_markets():
    report = assert_claims("core", markets=12, lies=4)
    assert all(report[name].holds for name in ("individually_rational", "budget_balanced", "nonnegative_pay"))


def test_the_audit_finds_the_lie_that_it_does_not_rule_out(undercut):
    spec = crowdspec.load(undercut)
    assert_claims(spec)
    with pytest.raises(AssertionError, match="core breaks truthful"):
        assert_truthful(spec)


def test_the_audit_tests_the_core_and_sees_more_pay_leave_it(auction):
    class Overpaying(type(crowdspec.load(auction({}, [])).mechanism)):
        def solve(self, market, run):
            return dataclasses.replace(allocation := super().solve(market, run), pay=allocation.pay + 2)

    # In the core x and y get 5 between them, for which z would carry both.
    spec = auction({"a": 9, "b": 9}, [("x", "a", 1), ("y", "b", 1), ("z", "ab", 5)])
    assert crowdspec.audit(spec, markets=3, lies=0)["in_core"].holds
    finding = crowdspec.audit(dataclasses.replace(crowdspec.load(spec), mechanism=Overpaying()), markets=0, lies=0)[
        "in_core"
    ]
    assert (finding.holds, finding.own_amount) == (False, pytest.approx(4, abs=1e-4))
