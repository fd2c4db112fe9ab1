import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import crowdspec
from crowdspec.outcome.headline import headline
from tests.experiments.toys import store
from tests.markets import TOY, line_market

sums = st.floats(0, 1e6)


def cents(line):
    return [int(re.sub(r"\D", "", found)) for found in re.findall(r"[\d,]+\.\d\d(?!%)", line)]


@given(sums, sums, sums, sums)
def test_the_printed_figures_add_up_to_the_cent(pay, top_up, fees, bill):
    cost = pay + top_up + fees
    summary = {
        "crowd_pay": pay,
        "top_up": top_up,
        "outsourcing_cost": fees,
        "platform_cost": cost,
        "savings": bill - cost,
    }
    pays, saves, _ = headline({"summary": summary, "basis": {"day": True}})
    (total, *parts), (alone, change) = cents(pays), cents(saves)
    assert total == sum(parts)
    assert alone == total + (change if "saves" in saves else -change)
    assert total == pytest.approx(100 * cost, abs=0.51)


def test_an_auctions_objective_is_not_called_the_platforms_cost():
    lines = str(crowdspec.solve(TOY | {"currency": "EUR"})).replace("\N{NO-BREAK SPACE}", " ").splitlines()
    assert lines[1] == "The platform pays 15.00 EUR: 15.00 EUR to drivers and 0.00 EUR to the courier."
    assert lines[3].startswith("Objective: 8.00, proved optimal. It is the winning bids plus the courier's fees")


def test_revenue_and_profit_are_shown_only_with_fares():
    spec = line_market(mechanism={"kind": "assign", "pay_per_task": 2})
    assert not re.search("revenue|profit", str(outcome := crowdspec.solve(spec)))
    assert {"revenue", "profit"} <= outcome.summary.keys()
    spec["agents"]["tasks"][0]["fare"] = 20
    assert re.search(r"revenue +28\.00", str(crowdspec.solve(spec)))


@pytest.mark.parametrize(
    ("acceptance", "kind", "expected"),
    [("threshold", "vcg", []), ("normal", "vcg", ["one random draw"]), ("normal", "offers", ["expected values"])],
)
def test_figures_that_rest_on_chance_say_how(acceptance, kind, expected):
    assert (
        re.findall("one random draw|expected values", str(crowdspec.solve(store(acceptance, {"kind": kind}))))
        == expected
    )


def test_with_cancellations_the_couriers_bill_is_not_worked_out_from_the_savings():
    spec = line_market(mechanism={"kind": "assign", "pay_per_task": 2, "cancellation": True})
    spec["agents"]["tasks"][1] |= {"pickup_deadline": 0, "cancel_probability": 0.1}
    outcome = crowdspec.solve(spec)
    assert f"cancellations lose, it saves {outcome.summary['savings']:.2f} against" in str(outcome)
