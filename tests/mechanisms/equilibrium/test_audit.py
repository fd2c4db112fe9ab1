from dataclasses import replace

import pytest

from crowdspec.auditing import audit
from crowdspec.mechanisms.equilibrium import exchange
from tests.mechanisms.equilibrium.specs import changed, two_sided


def small(drivers, shippers):
    spec = changed(two_sided(drivers), "drivers", 1, count=3)
    return changed(changed(spec, "tasks", 0, count=shippers), "tasks", 1, count=1)


def verdicts(spec, markets=0):
    found = audit(spec, markets=markets, time_limit=None)
    return {each["name"]: (each["claimed"], each["holds"]) for each in found.to_dict()["properties"]}


def test_the_claims_hold_with_empty_slots_and_on_generated_markets():
    found = verdicts(small(24, 2), markets=3)
    assert found["truthful"] == found["individually_rational"] == found["feasible"] == (True, True)
    assert found["nonnegative_pay"] == (False, False)


@pytest.mark.parametrize("side", ["drivers", "shippers"])
def test_paying_either_side_its_bid_is_caught(monkeypatch, side):
    honest = exchange.hold_auctions

    def pay_as_bid(market, offered, bids, each):
        trade = honest(market, offered, bids, each)
        if side == "drivers":
            return replace(trade, pay=bids.path_costs(trade.paths, market.shape[1]))
        return replace(trade, charges=bids.window_values(trade.windows))

    monkeypatch.setattr(exchange, "hold_auctions", pay_as_bid)
    assert verdicts(small(3, 4))["truthful"] == (True, False)
