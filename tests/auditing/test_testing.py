"""The public strategies and assertions, and every registered mechanism under them."""

import pytest
from hypothesis import given, settings

from crowdspec import testing
from tests.auditing.broken import PLUGINS, AboveTheFares, BelowTheBid, CostPlus, Crashes, EntryFee, PayAsBid, PlainVcg
from tests.markets import line_market

PAID = {"pay_per_task": 3, "pay_per_distance": 1}
OTHER_METHODS = [
    {"kind": "grab", "case": "random", **PAID},
    {"kind": "assign", "bonus": True, "cancellation": True, **PAID},
    {"kind": "assign", "bonus": True, "objective": "drivers"},
    *({"kind": "offers", "method": method} for method in ("heuristic", "corridor", "sequential")),
    {"kind": "posted_price", "bundling": "optimized", "rounds": 3, "increase": "optimal"},
    *({"kind": "equilibrium", "method": method} for method in ("exact", "no_private_info")),
    {"kind": "vcg", "tolerance": 0.5},
]
DEFAULTS = [{"kind": kind} | (PAID if kind in ("grab", "assign") else {}) for kind in testing.registered_mechanisms()]


@pytest.mark.parametrize("mechanism", DEFAULTS + OTHER_METHODS, ids=str)
def test_every_registered_mechanism_keeps_its_claims(mechanism):
    report = testing.assert_claims(mechanism, markets=10)
    assert (report.generated_markets, report.empty) == (10, False)
    assert report["feasible"].trials > 10


def test_an_audit_that_sees_nothing_assigned_does_not_pass(cli, write_spec):
    unpaid = line_market(mechanism={"kind": "grab"}, bundles={"max_detour_distance": 0.1})
    unpaid["agents"]["tasks"].pop()
    ran = cli("audit", write_spec(unpaid), "--markets", 0)
    assert (ran.code, "nothing was assigned" in ran.out) == (1, True)
    with pytest.raises(AssertionError, match="nothing was assigned"):
        testing.assert_claims({"kind": "offers", "method": "sequential", "min_saving": 1e6}, markets=3)


@pytest.mark.parametrize(
    ("assertion", "mechanism", "words"),
    [
        (testing.assert_truthful, PayAsBid, "a gain of"),
        (testing.assert_individually_rational, BelowTheBid, "worse off"),
        (testing.assert_budget_balanced, AboveTheFares, "a loss of"),
        (testing.assert_nonnegative_pay, EntryFee, "must pay"),
        (testing.assert_feasible, Crashes, "KeyError"),
        (testing.assert_claims, PayAsBid, "breaks truthful"),
    ],
)
def test_each_assertion_passes_the_sound_and_fails_the_broken_with_a_spec(assertion, mechanism, words):
    assertion(PlainVcg, markets=3)
    with pytest.raises(AssertionError, match=rf"(?s){words}.*\[mechanism\]"):
        assertion(mechanism, markets=8)


def test_an_instance_brings_its_options():
    testing.assert_individually_rational(CostPlus(factor=1.0), markets=4)
    with pytest.raises(AssertionError, match=r"factor = 0\.5"):
        testing.assert_individually_rational(CostPlus(factor=0.5), markets=4)


def test_a_property_with_no_trial_does_not_pass():
    with pytest.raises(AssertionError, match="not applicable: it asks nothing"):
        testing.assert_truthful("ignores_deadlines", markets=1, plugins=PLUGINS)
    with pytest.raises(ValueError, match="there is no property 'honest'"):
        testing.assert_holds("vcg", "honest")


@settings(max_examples=15)
@given(testing.markets(PlainVcg, most_drivers=2, most_tasks=4))
def test_an_assertion_can_be_the_body_of_a_property_test(spec):
    report = testing.assert_claims(spec, lies=3)
    assert (report.generated_markets, report["nonnegative_pay"].own_trials) == (0, 1)
    assert len(spec.data["agents"]["drivers"]) <= 2
