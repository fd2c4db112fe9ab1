"""Where everyone is, and which tasks are open: the day's market under its ledger."""

import math

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Ragged
from crowdspec.base.limits import TOLERANCE
from crowdspec.dispatch.ledger import AT_FIRST_STOP, OWN_ORIGIN, Ledger, Proposal
from crowdspec.market.agents import Trips
from crowdspec.market.bundles import DEPOT_STOP, Bundles
from crowdspec.market.market import Market
from crowdspec.routing.evaluator import drive


class Board:
    def __init__(self, market: Market, ledger: Ledger) -> None:
        assert market.schedule is not None
        self.market, self.ledger, self.day = market, ledger, market.schedule
        tasks, trips = market.tasks, market.trips
        self.draws = market.quantiles()
        self.after = np.full(len(trips), OWN_ORIGIN)
        """For each trip, the task where its driver last delivered."""
        self.free_at = trips.start.copy()
        is_brief = (trips.destination >= 0) & np.isinf(trips.until)
        self.gone_after = np.minimum(np.where(is_brief, trips.start, trips.until), trips.end)
        """No round after this has the trip."""
        self.is_carried = np.zeros(len(tasks), bool)
        self.placed = np.maximum(tasks.placed, self.round_before(tasks.known_since))
        self.first_round = self.round_from(self.placed)
        with np.errstate(invalid="ignore"):  # no deadline, less a direct trip that cannot be driven
            leaves_by = np.fmin(tasks.pickup_latest, tasks.latest - tasks.direct_time - tasks.pickup_service_time)
        waits_until = tasks.known_since + (math.inf if self.day.max_wait is None else self.day.max_wait)
        self.last_round = np.maximum(self.round_before(np.minimum(leaves_by, waits_until)), self.first_round)
        self.seen_from = np.clip(tasks.ready - self.day.lookahead, self.placed, self.last_round)
        for proposal in ledger.carried:
            self.note(proposal)

    def round_before(self, time: Floats | float) -> Floats:
        """The last round at or before each time."""
        return np.floor(np.divide(time, self.day.every) + TOLERANCE) * self.day.every

    def round_from(self, time: Floats | float) -> Floats:
        return -self.round_before(np.negative(time)) + 0.0

    def round_after(self, time: float) -> float:
        return float((math.floor(time / self.day.every + TOLERANCE) + 1) * self.day.every)

    def note(self, carried: Proposal) -> None:
        """A driver keeps to the trip on which it first works, and one with a destination is then done."""
        self.is_carried[carried.tasks] = True
        leg, trips = carried.legs[0], self.market.trips
        if leg.trip >= 0:
            gone_after = self.gone_after[leg.trip] if trips.destination[leg.trip] < 0 else -np.inf
            self.gone_after[trips.driver == trips.driver[leg.trip]] = -np.inf
            self.gone_after[leg.trip], self.after[leg.trip], self.free_at[leg.trip] = (
                gone_after,
                carried.tasks[-1],
                leg.end,
            )

    def unsettled(self) -> Bools:
        """The tasks that some round may yet place."""
        is_open = ~self.is_carried
        is_open[[*self.ledger.expired, *self.ledger.cancelled]] = False
        return is_open

    def tasks_at(self, time: float) -> Ints:
        is_seen = (self.seen_from <= time + TOLERANCE) | (self.last_round < self.round_after(time) - TOLERANCE)
        return np.flatnonzero(self.unsettled() & is_seen & (self.placed <= time + TOLERANCE))

    def trips_at(self, time: float) -> Bools:
        # Whoever is free before the next round is seen, however short the lookahead.
        is_near = (self.free_at <= time + self.day.lookahead + TOLERANCE) | (
            self.free_at < self.round_after(time) - TOLERANCE
        )
        return is_near & (np.maximum(self.free_at, time) <= self.gone_after + TOLERANCE)

    def next_round(self) -> float | None:
        """The next round that has a task to look at, or None if nothing can change."""
        clock, left = self.ledger.clock, self.unsettled()
        if not left.any() or (clock is not None and self._is_settled(clock, left)):
            return None
        first = float(self.round_from(self.seen_from[left].min()))
        return first if clock is None else max(first, self.round_after(clock))

    def _is_settled(self, clock: float, left: Bools) -> bool:
        tasks, remains = (
            self.market.tasks,
            np.maximum(self.free_at, self.round_after(clock)) <= self.gone_after + TOLERANCE,
        )
        if len(self.market.drivers) and not remains.any():
            return True
        changes = [self.placed, tasks.ready, tasks.earliest, *([self.last_round] * (self.day.opening_share < 1))]
        last_change = max(*(times[left].max() for times in changes), self.free_at[remains].max(initial=-np.inf))
        return self.ledger.is_quiet and not self.ledger.waiting and bool(last_change <= clock + TOLERANCE)

    def trips_from(self, trip: Ints, after: Ints, start: Floats) -> Trips:
        """These trips as they would be driven from the drop-off of the task `after`, or else from their own origins."""
        trips, has_moved = self.market.trips.take(trip), after >= 0
        origin = np.where(has_moved, np.append(self.market.tasks.dropoff, -1)[after], trips.origin).astype(np.int32)
        return trips.replace(origin=origin, start=start, baseline_time=np.where(has_moved, 0.0, trips.baseline_time))

    def driven(self, carried: list[Proposal]) -> tuple[Market, Bundles, Floats]:
        """The market with one more trip for each of these, and their bundles on those trips, with their pay."""
        market, legs = self.market, [proposal.legs[0] for proposal in carried]
        trip, after = (np.array([getattr(leg, name) for leg in legs], np.int64) for name in ("trip", "after"))
        start, stops = np.array([leg.start for leg in legs], float), Ragged.of(each.stops for each in carried)
        depot, is_anonymous = np.array([each.depot for each in carried], np.int32), after == AT_FIRST_STOP
        parts = [market.trips, self.trips_from(trip[~is_anonymous], after[~is_anonymous], start[~is_anonymous])]
        parts.append(crowd_trips(market, stops, depot, start).take(is_anonymous))
        rows = len(market.trips) + np.argsort(np.argsort(is_anonymous, kind="stable"))
        market = market.replace(trips=Trips.concatenate(parts))
        return market, drive(market, rows, stops, depot).bundles, np.array([each.pay for each in carried], float)


def crowd_trips(market: Market, stops: Ragged, depot: Ints, start: Floats) -> Trips:
    """A trip for each route, of someone in an anonymous crowd who sets out from its first stop."""
    first, count, rules = stops.values[stops.starts[:-1]], len(stops), market.rules
    origin = np.where(first == DEPOT_STOP, np.append(market.depots.place, -1)[depot], market.tasks.pickup[first // 2])
    constants = {"baseline_time": 0.0, "baseline_distance": 0.0, "until": np.inf, "end": np.inf, "speed_factor": 1.0}
    constants |= {rule: rules.limit(rule) for rule in type(rules).model_fields}
    return Trips(
        driver=np.full(count, -1, np.int32),
        origin=origin.astype(np.int32),
        destination=np.full(count, -1, np.int32),
        start=start,
        capacities=np.tile([rules.limit(f"capacity_{measure}") for measure in market.measures], (count, 1)),
        **{name: np.full(count, value) for name, value in constants.items()},
    )
