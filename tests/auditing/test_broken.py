"""Faulty mechanisms are caught, with small counterexamples that `solve` reproduces."""

import pytest

import crowdspec
from tests.auditing.broken import IDLE, PLUGINS, TOY


def audit(market, kind, options=None, **effort):
    spec = crowdspec.load(market | {"mechanism": {"kind": kind, **(options or {})}}, plugins=PLUGINS)
    return crowdspec.audit(spec, time_limit=None, **effort)


def solved(spec, scenario=None):
    return crowdspec.solve(crowdspec.load(spec, scenario=scenario, plugins=PLUGINS)).to_dict()


def gains(spec, scenario=None):
    """Each winner's pay less its true bid, from the result of `solve` alone."""
    true = {(bid["driver"], frozenset(bid["tasks"])): bid["amount"] for bid in spec["agents"]["bids"]}
    rows = solved(spec, scenario)["assignments"]
    return {row["driver"]: row["pay"] - true[row["driver"], frozenset(row["tasks"])] for row in rows}


def caught(report, name):
    example = report[name].counterexample
    assert not report.passed
    assert report[name].holds is False
    assert example.claimed
    assert example.drivers <= 3
    assert example.tasks <= 3
    return example


@pytest.mark.parametrize("kind", ["pay_as_bid", "vcg_pay_on_greedy", "loose_gap", "lowest_bid"])
def test_a_profitable_lie_is_found_and_reproduced(kind):
    example = caught(audit(IDLE, kind, lies=0), "truthful")
    assert example.generated
    liar = example.story.split()[1]
    gain = gains(example.spec, "lie").get(liar, 0) - gains(example.spec).get(liar, 0)
    assert gain == pytest.approx(example.amount)
    assert gain > 1e-3


def test_a_payment_below_the_bid_is_caught():
    example = caught(audit(IDLE, "below_the_bid", lies=0, markets=6), "individually_rational")
    assert (example.drivers, example.tasks) == (1, 1)
    assert min(gains(example.spec).values()) == pytest.approx(-example.amount)


def test_a_payment_above_the_fares_is_caught():
    example = caught(audit(IDLE, "above_the_fares", lies=0, markets=6), "budget_balanced")
    assert (example.drivers, example.tasks) == (1, 1)
    assert solved(example.spec)["summary"]["profit"] == pytest.approx(-1)


def test_negative_pay_is_caught():
    example = caught(audit(TOY, "entry_fee", lies=0, markets=0), "nonnegative_pay")
    assert min(row["pay"] for row in solved(example.spec)["assignments"]) == pytest.approx(-example.amount)


def test_the_sound_mechanism_that_they_all_spoil_passes():
    report = audit(TOY, "plain_vcg", markets=20)
    assert [finding.holds for finding in report.properties if finding.claimed] == [True] * 5
    assert report["truthful"].trials > 100


def test_a_plain_mechanism_that_reads_costs_needs_no_extra_code():
    driver = {"id": "a", "origin": [0, 0], "destination": [0, 0], "value_of_time": 30}
    market = {"agents": {"drivers": [driver], "tasks": [{"id": "t", "pickup": [0, 0], "dropoff": [3, 4], "fare": 20}]}}
    report = audit(market, "cost_plus", markets=0, lies=10)
    example = caught(report, "truthful")
    assert "Driver a raises its" in example.story
    [truth], [lie] = (solved(example.spec, scenario)["assignments"] for scenario in (None, "lie"))
    assert lie["pay"] - truth["pay"] == pytest.approx(example.amount)
    assert (report["envy_free"].holds, report["envy_free"].reason) == (None, "the audit has no test for this claim")
    assert caught(audit(market, "cost_plus", {"factor": 0.5}, markets=0, lies=0), "individually_rational").amount > 0


def test_a_poor_offer_harms_only_a_driver_who_accepts_it():
    task = {"id": "t", "pickup": [0, 0], "dropoff": [3, 4], "fare": 20}
    market = {
        "agents": {"drivers": [{"id": "a", "origin": [0, 0]}], "tasks": [task]},
        "acceptance": {"kind": "normal", "value_of_time": 60, "mean": 2, "sd": 0.1},
    }
    assert audit(market, "cost_plus", markets=0, lies=0)["individually_rational"].holds
    forced = caught(audit(market, "press_gang", markets=0, lies=0), "individually_rational")
    assert "driver a accepts 5.5 for task t" in forced.story


def test_a_broken_route_is_caught_on_a_generated_market():
    driver, task = {"id": "a", "origin": [0, 0]}, {"id": "t", "pickup": [0, 0], "dropoff": [3, 4], "fare": 20}
    report = audit({"agents": {"drivers": [driver], "tasks": [task]}}, "ignores_deadlines", markets=60)
    assert "where latest is" in caught(report, "feasible").story
    assert (report["truthful"].holds, report["truthful"].reason) == (None, "it asks nothing")


def test_a_crash_is_shrunk_like_any_violation():
    example = caught(audit(TOY, "crashes", lies=0, markets=0), "feasible")
    assert "KeyError" in example.story
    with pytest.raises(KeyError):
        solved(example.spec)


def test_runs_with_no_guarantee_are_no_evidence():
    report = audit(TOY, "no_guarantee", markets=3)
    assert report.passed
    assert (report["truthful"].holds, report["truthful"].trials) == (None, 0)
    assert report["feasible"].trials == 4
    assert "it stopped early" in report.notes[0]


def test_a_bound_that_is_too_tight_is_caught():
    example = caught(audit(TOY, "claims_no_gain", markets=0, lies=10), "bounded_gain")
    assert example.story.endswith("a gain of 3, over the bound of 1.")


def rivals(count):
    """Everyone's best bid is for task 0, and each has a task of its own that saves nearly as much."""
    tasks = [{"id": str(task), "outsource_cost": 10} for task in range(count)]
    bids = [{"driver": str(driver), "tasks": ["0"], "amount": 1} for driver in range(count)]
    bids += [{"driver": str(driver), "tasks": [str(driver)], "amount": 2} for driver in range(1, count)]
    return {"agents": {"tasks": tasks, "bids": bids}}


@pytest.mark.parametrize(
    ("kind", "bound"), [("claims_papers_share", "bounded_loss"), ("claims_losers_gain_nothing", "bounded_gain")]
)
def test_the_papers_sharper_bounds_fail_under_max_bids_so_greedy_does_not_claim_them(kind, bound):
    effort = {"markets": 0, "lies": 20}
    caught(audit(rivals(3), kind, {"max_bids": 1}, **effort), bound)
    assert audit(rivals(3), kind, **effort)[bound].holds
    assert audit(rivals(3), "greedy", {"max_bids": 1}, **effort)[bound].holds


def test_a_mechanism_that_refuses_every_generated_market_is_not_passed_in_silence():
    tasks = [{"id": "t", "pickup": [0, 0], "dropoff": [3, 4], "fare": 20, "count": 50}]
    market = {"agents": {"drivers": [{"id": "a", "origin": [0, 0]}], "tasks": tasks}}
    with pytest.raises(crowdspec.InputError, match=r"refuses every kind of small market.*too few tasks"):
        audit(market, "fussy")
