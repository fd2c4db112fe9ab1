"""The greedy auction."""

import dataclasses
import math
from typing import Literal

import numpy as np

from crowdspec.plugin import Allocation, Auction, Claim, Game, Market, Needs, Problems, Run, budget_claim


class Greedy(Auction):
    """The bid with the greatest saving wins, again and again. Its pay leaves the platform the runner-up's saving."""

    kind: Literal["greedy"] = "greedy"

    def needs(self) -> Needs:
        return dataclasses.replace(super().needs(), ignores=frozenset({"solver.gap", "solver.name"}))

    def check(self, market: Market, problems: Problems) -> None:
        super().check(market, problems)
        for where, rule in market.placed_constraints():
            if rule.measure != "pay" and (rule.at_least is not None or (rule.at_most or 0) < 0):
                problems.error(
                    where,
                    f"greedy can stop at a limit, but cannot work towards one ({rule}). Use vcg.",
                )
            elif rule.penalty is not None:
                problems.error(where, "greedy ranks bids one at a time, and cannot weigh a penalty. Use vcg.")
        if market.extension:
            problems.error(market.where("rules"), "greedy solves no model, so no rule can add to it. Use vcg.")

    def solve(self, market: Market, run: Run) -> Allocation:
        bidding, turns = self.in_turn(market, run)
        lead = np.maximum(bidding.saving[turns.chosen] - turns.runner_up, 0.0)
        pay = bidding.bids.amount[turns.chosen] + lead
        return self.award(market, bidding, turns.chosen, pay, most_saving=turns.bound, stopped_early=not turns.exact)

    def claims(self, market: Market, run: Run) -> list[Claim]:
        return [
            Claim("truthful", False, "a driver may gain by overbidding on one bundle to win another later"),
            Claim("individually_rational", True, "no winner is paid less than its bid"),
            budget_claim(market, "no winner is paid more than the courier would charge"),
            Claim("nonnegative_pay", True, "no winner is paid less than its bid"),
            Claim("bounded_gain", True, "a lie gains no more than the bundle that it wins would truly save"),
            self._loss_claim(market),
        ]

    def gain_bound(self, market: Market, game: Game, agent: int, truthful: Allocation, lying: Allocation) -> float:
        """Proposition 5. That a loser gains nothing rests on every one of its bids being free to win."""
        won = lying.bundles.driver == agent
        if agent not in truthful.bundles.driver and self.max_bids is None and not market.constraints:
            return 0.0
        left_to_platform = (market.fees(lying.bundles) - lying.pay)[won].sum()
        return max(0.0, float(game.utility(lying)[agent] + left_to_platform))

    def saving_share(self, market: Market, game: Game) -> float:
        """Proposition 9: one in min(drivers, tasks, M + 1). The last needs every bid, so it fails under `max_bids`."""
        divisors: list[float] = [len(market.drivers), len(market.tasks)]
        if self.max_bids is None:
            stated = math.inf if market.bids is None else market.bids.bundles.tasks.sizes.max(initial=0)
            divisors.append(min(market.trips.max_tasks.max(initial=0), stated) + 1)
        return 1 / max(1, min(divisors))

    def _loss_claim(self, market: Market) -> Claim:
        if market.constraints:
            return Claim("bounded_loss", False, "an early winner may use up what a constraint allows")
        rivals = "drivers, tasks" + (", largest bundle + 1" if self.max_bids is None else "")
        return Claim("bounded_loss", True, f"it makes at least 1 / min({rivals}) of the greatest possible saving")
