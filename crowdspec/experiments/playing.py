"""One simulated day of a spec, as one batch or in rounds, with drivers who may shade what they ask."""

import math
from dataclasses import dataclass, replace

import numpy as np

from crowdspec.base.arrays import Floats
from crowdspec.design.auction import Auction
from crowdspec.dispatch.accounts import day_allocation
from crowdspec.dispatch.simulation import played_day
from crowdspec.market.earnings import driver_utility
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation, Realised
from crowdspec.outcome.summary import summarise
from crowdspec.solving import Job, allocate, prepare
from crowdspec.spec.spec import Spec

Figures = dict[str, float]
_QUANTILES = (np.arange(32) + 0.5) / 32


def prepared(spec: Spec) -> Job:
    """As a whole day, if the spec has `[day]`."""
    return prepare(spec, as_day=spec.document.day is not None)


@dataclass(frozen=True, eq=False)
class PlayedDay:
    job: Job
    allocation: Allocation
    realised: Realised
    """With each driver's true reservation pay."""

    def figures(self) -> Figures:
        market, realised = self.job.market, self.realised
        carried, fees = np.ones(len(realised.pay)), self.allocation.outsource_cost
        figures = summarise(market, realised.bundles, realised.pay, carried, fees, realised.summary)
        more = {
            "driver_surplus": math.fsum(realised.pay - realised.reservation_pay) + figures.get("top_up", 0.0),
            "social_cost": math.fsum(realised.reservation_pay) + figures["outsourcing_cost"],
            "detour_hours": math.fsum(realised.bundles.detour_time) / 60,
            "crowd_share": crowd_share(market, figures),
        }
        return figures | {name: value for name, value in more.items() if name not in figures}

    def utility(self, driver: int) -> float:
        bundles, pay = self.realised.bundles, self.realised.pay
        return driver_utility(self.job.market, bundles, pay, pay - self.realised.reservation_pay, driver)


class Player:
    """Plays any day of one job, and solves again only where that could change the plan."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._plan: Allocation | None = None

    def market(self, day: int, shading: Floats | None) -> Market:
        market = self.job.market.replace(day=day)
        if shading is None or not shading.any():
            return market
        if (bids := market.bids) is None:
            return market.replace(shading=shading)
        gap = np.maximum(market.fees(bids.bundles) - bids.amount, 0.0)
        return market.replace(bids=bids.replace(amount=bids.amount + shading[bids.bundles.driver] * gap))

    def play(self, day: int, shading: Floats | None = None, plan: Allocation | None = None) -> PlayedDay:
        """`plan` is this very day's allocation, if it is known already."""
        mechanism, market = self.job.spec.mechanism, self.market(day, shading)
        job = Job(self.job.spec, market, self.job.run.again())
        if market.schedule:
            dispatcher = played_day(job)
            market, allocation = day_allocation(dispatcher._board)
            job.run.warnings.extend(dispatcher._warnings())
            bundles = allocation.bundles
            truth = np.full(len(bundles), np.nan)
            if len(market.drivers):
                truth = market.replace(shading=None).drawn_reservation_pay(bundles)
            return PlayedDay(
                replace(job, market=market), allocation, Realised(bundles, allocation.pay, truth, allocation.summary)
            )
        is_told = market.bids is not self.job.market.bids or (
            market.shading is not None
            and (mechanism.sees_draws or (market.acceptance.certain and not mechanism.without_reports))
        )
        if is_told or is_solved_daily(self.job):
            plan = plan or allocate(mechanism, market, job.run)
        else:
            self._plan = plan = plan or self._plan or allocate(mechanism, self.job.market, job.run)
        return PlayedDay(job, plan, self._unshaded(market, mechanism.play(market, plan, job.run), shading))

    def _unshaded(self, market: Market, realised: Realised, shading: Floats | None) -> Realised:
        if shading is None or not shading.any():
            return realised
        bundles, stated = realised.bundles, np.asarray(realised.reservation_pay, float)
        if market.bids is not None:
            share, fees = shading[bundles.driver], market.fees(bundles)
            return replace(
                realised, reservation_pay=np.where(stated < fees, (stated - share * fees) / (1 - share), stated)
            )
        truth, rows = stated.copy(), np.flatnonzero(bundles.trip >= 0)
        routed = bundles.take(rows)
        # A mechanism that gives another figure, as for a cancelled task, has worked out the true one itself.
        is_shaded = np.isclose(stated[rows], market.drawn_reservation_pay(routed))
        truth[rows[is_shaded]] = market.replace(shading=None).drawn_reservation_pay(routed)[is_shaded]
        return replace(realised, reservation_pay=truth)


def is_solved_daily(job: Job) -> bool:
    mechanism, market = job.spec.mechanism, job.market
    # A built-in auction sees a day only through the bids. A plugin's might also draw lots.
    if isinstance(mechanism, Auction) and _is_built_in(job):
        return market.bids is None and not market.acceptance.certain
    return mechanism.sees_draws


def is_random(job: Job) -> bool:
    """Whether one simulated day may differ from another."""
    mechanism, market = job.spec.mechanism, job.market
    if market.bids is None and not market.acceptance.certain:
        return True
    # Posted bundles meet the drivers in a random order, and customers cancel at random.
    is_left_to_chance = not mechanism.needs().drivers or "tasks.cancel_probability" in mechanism.needs().reads
    return is_left_to_chance or is_solved_daily(job) or not _is_built_in(job)


def expected_social_cost(job: Job, allocation: Allocation, outsourcing_cost: float) -> float:
    """Of a plan. NaN where its drivers are anonymous, since only a simulated day shows who they are."""
    market, bundles, chance = job.market, allocation.bundles, allocation.accepted
    if (bundles.driver < 0).any():
        return math.nan
    if job.spec.mechanism.sees_draws or market.acceptance.certain or market.bids is not None:
        return math.fsum(job.spec.mechanism.play(market, allocation, job.run).reservation_pay) + outsourcing_cost
    reservation, share = market.reservation_pay(bundles), np.clip(chance, 1e-12, 1.0)
    return (
        math.fsum(chance * np.mean([reservation.quantile(share * each) for each in _QUANTILES], axis=0))
        + outsourcing_cost
    )


def crowd_share(market: Market, figures: Figures) -> float:
    return figures["tasks_by_crowd"] / len(market.tasks) if len(market.tasks) else math.nan


def _is_built_in(job: Job) -> bool:
    return job.run.registry.components["mechanism"][job.spec.mechanism.kind].package == "crowdspec"
