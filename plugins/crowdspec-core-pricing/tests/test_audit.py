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
