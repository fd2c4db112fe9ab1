"""The core payments that mechlib publishes for forward auctions, each turned into a procurement.

A good is a task with a large fee, and a bid of v for some goods is an offer to carry them for their fees less v.
What the bidder would pay is then the fees less the driver's pay.
"""

import os

import pytest

import crowdspec

FEE = 10_000
slow = pytest.mark.skipif(not os.environ.get("CROWDSPEC_SLOW"), reason="takes minutes; set CROWDSPEC_SLOW=1")


def payments(path, auction):
    lines = [line.split() for line in path.read_text().splitlines() if line.strip() and not line.startswith("%")]
    goods, bids = int(dict(lines[:3])["goods"]), []
    for number, value, *items, _ in lines[3:]:
        # Bids that share a dummy good come from one bidder.
        bidder = next((f"dummy {item}" for item in items if int(item) >= goods), f"bid {number}")
        tasks = [item for item in items if int(item) < goods]
        bids.append((bidder, tasks, FEE * len(tasks) - float(value)))
    outcome = crowdspec.solve(auction({str(good): FEE for good in range(goods)}, bids))
    assert outcome.status == "optimal"
    return [FEE * len(row["tasks"]) - row["pay"] for row in outcome.to_dict()["assignments"]]


def test_each_payment_of_day2007example(cats, auction):
    assert payments(cats / "day2007example.txt", auction) == pytest.approx([16, 12, 10], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "total"), [("wurman2004example", 25), pytest.param("hard0000", 7751.4898, marks=slow)]
)
def test_the_total_payment(cats, auction, name, total):
    assert sum(payments(cats / f"{name}.txt", auction)) == pytest.approx(total, abs=1e-4)
