"""Everything that a mechanism knows."""

from __future__ import annotations

import dataclasses
import math
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats
from crowdspec.base.errors import Problems, did_you_mean
from crowdspec.base.files import Files
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.agents import Depots, Drivers, Tasks, Trips
from crowdspec.market.bundles import Bids, Bundles
from crowdspec.market.calendar import Calendar
from crowdspec.market.constraints import side_model_of
from crowdspec.market.linear import Linear
from crowdspec.market.side_model import SideModel
from crowdspec.spec.constraints import Constraint
from crowdspec.spec.operations import Day, PayRules, Service
from crowdspec.spec.sections import BundleRules, TableSource
from crowdspec.tables.table import Table
from crowdspec.travel.base import Places, Travel

if TYPE_CHECKING:
    from crowdspec.acceptance.base import Acceptance, ReservationPay
    from crowdspec.routing.problem import RouteOracle

OPTIONAL_INPUTS = frozenset(
    {
        "acceptance.driver_nest_sensitivity",
        "acceptance.shipper_nest_sensitivity",
        "agents.bids",
        "agents.windows",
        "drivers.window",
        "tasks.cancel_probability",
        "tasks.pickup_deadline",
        "tasks.window_cost",
    }
)
"""Inputs that a mechanism is taken to ignore unless it says that it reads them."""


@dataclass(frozen=True)
class Needs:
    """What a mechanism asks of a spec. Inputs are named as in `Market.given`."""

    reads: frozenset[str] = frozenset()
    """The optional inputs that it uses, since giving one that it does not is warned of.

    They are `agents.bids`, `agents.windows`, `drivers.window`, `tasks.window_cost`, `tasks.pickup_deadline`,
    `tasks.cancel_probability`, `acceptance.driver_nest_sensitivity` and `acceptance.shipper_nest_sensitivity`.
    """
    ignores: frozenset[str] = frozenset()
    """Other inputs that have no effect under it. The user who gives one is warned."""
    fees: bool = True
    """Whether every task must have an `outsource_cost`."""
    drivers: bool = True
    """Whether there must be a table of drivers. If not, the labelled model has one driver, `crowd`."""
    constraints: bool = False
    """Whether it honours `[[constraints]]` and `[[rules]]`, as `select` and `pack` do. If not, they are refused."""
    costs: bool = True
    """Whether it may use drivers' cost rates itself, and not only through the acceptance model."""
    minimum_pay: bool = False
    """Whether it chooses among pays of at least `Market.minimum_pay`. If not, `[pay.minimum]` is refused."""
    delay: bool = False
    """Whether it takes `delay_cost` off a bundle's worth. If not, `service.delay_cost` is refused."""


@dataclass(frozen=True, eq=False)
class Market:
    """A spec's agents, travel and rules, as frozen columns. An agent or a place is a row number."""

    TOLERANCE: ClassVar[float] = TOLERANCE
    """Bundle rules, time windows and constraints hold to within this."""

    tasks: Tasks
    """The parcels."""
    drivers: Drivers
    """The people who might carry them."""
    trips: Trips
    """Each driver's baseline trips, with the rules in force on them."""
    depots: Depots
    """Where tasks with no pickup are collected."""
    bids: Bids | None
    """The spec's own bids, where the mechanism reads them."""
    places: Places
    """The distinct locations, which every other table refers to by index."""
    travel: Travel
    """Minutes and distances between places."""
    rules: BundleRules
    """The spec's `[bundles]`. `trips` holds the rules in force for each driver."""
    routing: RouteOracle
    """The spec's `[routing]`, which finds the feasible bundles of a trip."""
    acceptance: Acceptance
    """The spec's `[acceptance]`, which says what pay a driver accepts."""
    constraints: tuple[Constraint, ...]
    """The spec's `[[constraints]]`."""
    windows: tuple[str, ...]
    """The names in `agents.windows`."""
    seed: int
    """The spec's seed. Draw through `random`."""
    given: dict[str, str]
    """The place of each input that the spec gives, by names like `agents.trips`, `tasks.ready`, `bundles.capacity`."""
    files: Files
    """Reads any file that the spec names."""
    label: str
    """The spec's file name."""
    day: int = 0
    """Which simulated day this is. Each has draws of its own."""
    measures: tuple[str, ...] = ()
    """The names of the measures of load that some capacity limits, such as `kg`."""
    skills: tuple[str, ...] = ()
    """The skills that some task needs."""
    extension: SideModel | None = None
    """What `[[rules]]`, or a model of the user's, add to the problem. Its class is internal, and may change."""
    pay: PayRules = dataclasses.field(default_factory=PayRules)
    """The spec's `[pay]`. `minimum_pay` applies its minimum."""
    service: Service = dataclasses.field(default_factory=Service)
    """The spec's `[service]`. `delay_cost` applies it."""
    schedule: Day | None = None
    """The spec's `[day]`, while a day is checked or played. None in one batch."""
    has_fares: bool = False
    """Whether any task was given a fare. The courier's fee stands in for one that was not."""
    round: int | None = None
    """Which round of a day this market is, from 0. None in one batch."""
    draws: Floats | None = None
    """In a round, its drivers' draws for the whole day. Use `quantiles`."""
    beliefs: Callable[[Market, Bundles], ReservationPay] | None = None
    """In a round, what earlier refusals have made of the acceptance model. Use `reservation_pay`."""
    shading: Floats | None = None
    """For each driver, the share of the gap to the courier's fees that it adds to its reservation pay. See `asked`."""
    calendar: Calendar | None = None
    """How times were written, unless as plain minutes. Its class is internal, and may change."""
    written: dict[str, dict[str, NDArray[Any]]] = dataclasses.field(default_factory=dict)
    """The user's own columns of `tasks` and `drivers`, as typed, for results to echo. Internal, and may change."""

    @cached_property
    def sides(self) -> SideModel:
        """The `constraints` and the `extension` together, as the engine reads them. Its class is internal."""
        return side_model_of(self)

    @cached_property
    def has_visit_rules(self) -> bool:
        """Whether pickups have service or a last time, visits are counted, or loads have several measures."""
        tasks, trips = self.tasks, self.trips
        limits = (tasks.pickup_latest, trips.until, trips.max_pickup_visits)
        return bool(
            tasks.loads.size or tasks.pickup_service_time.any() or any(np.isfinite(one).any() for one in limits)
        )

    @property
    def has_route_charges(self) -> bool:
        """Whether a minimum pay, a cost of delay or a driver's earlier answers stand between a route and its cost."""
        return bool(self.pay.minimum or self.service.delay_cost or self.beliefs or self.shading is not None)

    def replace(self, **changes: Any) -> Market:
        """A copy with these fields changed. Nothing is checked again."""
        return dataclasses.replace(self, **changes)

    def where(self, key: str) -> str:
        """The place of an input or a spec key, for messages."""
        return self.given.get(key, f"{self.label}: {key}")

    def placed_constraints(self) -> list[tuple[str, Constraint]]:
        """Each constraint with its place in the spec, for messages."""
        return [(self.where(f"constraints[{number}]"), rule) for number, rule in enumerate(self.constraints, 1)]

    def read_table(self, source: TableSource, key: str, fields: Collection[str], problems: Problems) -> Table:
        """The table that an option holds or names, such as the one at `key = "mechanism.prices"`, with these columns.

        Faults in its cells go to `problems` as its columns are read. Raises `InputError` if the file cannot be read.
        """
        from crowdspec.tables.reader import read_table

        where = self.where(key)
        if not isinstance(source, list):
            return read_table(source, self.files, problems, where=where, fields=fields)
        table, name = Table.from_records(source, label=where, problems=problems), key.rpartition(".")[2]
        for column in [column for column in table.columns if column not in fields]:
            problems.error(where, f"{column!r} is not a field of {name}. {did_you_mean(column, fields)}")
        return table

    def random(self, purpose: str) -> np.random.Generator:
        """A generator that depends on the seed, the day, any round, and `purpose` alone."""
        turn = [] if self.round is None else [self.round + 1]
        return np.random.default_rng([self.seed, self.day, zlib.crc32(purpose.encode()), *turn])

    def quantiles(self) -> Floats:
        """Today's draw for each driver, in (0, 1), which fixes its reservation pay for every bundle."""
        if self.draws is not None:
            return self.draws
        return np.maximum(self.random("reservation pay").random(len(self.drivers)), 2.0**-53)

    def cost(self, bundles: Bundles) -> Floats:
        """What each bundle's detour costs its driver. The anonymous driver has the rates of `[acceptance]`."""
        per_hour, per_distance = self.drivers.value_of_time, self.drivers.cost_per_distance
        if bundles.driver.min(initial=0) < 0:
            per_hour = np.append(per_hour, self.acceptance.value_of_time)
            per_distance = np.append(per_distance, self.acceptance.cost_per_distance)
        time_cost = per_hour[bundles.driver] * bundles.detour_time / 60
        return np.maximum(0.0, time_cost + per_distance[bundles.driver] * bundles.detour_distance)

    def linear_cost(self) -> Linear:
        """What a detour costs its driver, before `cost` raises it to 0."""
        return Linear(per_minute=self.drivers.value_of_time / 60, per_distance=self.drivers.cost_per_distance)

    def engaged(self, bundles: Bundles) -> tuple[Floats, Floats]:
        """Each route's minutes and distance from setting out until service ends at its last drop-off; else NaN."""
        trips, trip = self.trips, bundles.trip
        if not (is_routed := (trip >= 0) & (bundles.stops.sizes > 0)).all():
            figures = np.full((2, len(trip)), np.nan)
            figures[:, is_routed] = self.engaged(bundles.take(is_routed))
            return figures[0], figures[1]
        last = self.tasks.dropoff[bundles.stops.values[bundles.stops.starts[1:] - 1] // 2]
        minutes, distance = self.travel.leg(last, trips.destination[trip])
        return (
            bundles.detour_time + trips.baseline_time[trip] - minutes / trips.speed_factor[trip],
            bundles.detour_distance + trips.baseline_distance[trip] - distance,
        )

    def minimum_pay(self, bundles: Bundles) -> Floats:
        """The least that `[pay.minimum]` allows for each bundle; 0 without it."""
        rule = self.pay.minimum
        if rule is None or not rule.follows_route:
            return np.full(len(bundles), rule.per_bundle if rule else 0.0)
        minutes, distance = self.engaged(bundles)
        return np.maximum(rule.per_bundle, rule.per_hour * minutes / 60 + rule.per_distance * distance)

    def linear_minimum(self) -> Linear:
        """A lower bound on `minimum_pay`, for an envelope."""
        rule, trips = self.pay.minimum, self.trips
        if rule is None:
            return Linear()
        # With no destination, a driver is engaged for its whole route.
        is_exact = (np.bincount(trips.driver, trips.destination >= 0, len(self.drivers)) == 0) & rule.follows_route
        return Linear(rule.per_bundle * ~is_exact, rule.per_hour / 60 * is_exact, rule.per_distance * is_exact)

    def fees(self, bundles: Bundles) -> Floats:
        """What the courier would charge for each bundle's tasks."""
        return bundles.tasks.total(self.tasks.outsource_cost)

    def penalty(self, bundles: Bundles, pay: Floats) -> float:
        """What the soft constraints charge if these are the chosen bundles."""
        rows = self.sides.rows
        if not (is_soft := np.isfinite(rows.penalty)).any():
            return 0.0
        missed = rows.missed(self.sides.sums(bundles, np.zeros(len(bundles)), pay))
        return math.fsum(rows.penalty[is_soft] * missed[is_soft])

    def reservation_pay(self, bundles: Bundles) -> ReservationPay:
        """The distribution of the least pay for which each bundle's driver would carry it."""
        known = self.beliefs(self, bundles) if self.beliefs else self.acceptance.reservation_pay(self, bundles)
        if self.shading is None or not self.acceptance.certain:
            return known
        # A platform that knows each driver's cost knows it because the driver has said it.
        return known.surely(self._shaded(bundles, known.quantile(np.full(len(bundles), 0.5))))

    def asked(self, bundles: Bundles, drawn: Floats) -> Floats:
        """The least pay that each driver holds out for: its draw from `reservation_pay`, with any `shading`."""
        return drawn if self.shading is None or self.acceptance.certain else self._shaded(bundles, drawn)

    def _shaded(self, bundles: Bundles, pay: Floats) -> Floats:
        assert self.shading is not None
        return pay + self.shading[bundles.driver] * np.fmax(self.fees(bundles) - pay, 0.0)

    def drawn_reservation_pay(self, bundles: Bundles) -> Floats:
        """The least pay for which each bundle's driver would carry it today."""
        return self.asked(bundles, self.reservation_pay(bundles).quantile(self.quantiles()[bundles.driver]))
