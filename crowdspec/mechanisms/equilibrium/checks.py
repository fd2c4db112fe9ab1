"""What `equilibrium` refuses, and what it warns of."""

from __future__ import annotations

from dataclasses import astuple
from typing import TYPE_CHECKING

import numpy as np

from crowdspec.plugin import Bools, Ids, InputError, Market, Problems, listed

from .bid_tables import read_driver_bids, read_shipper_bids
from .data import Sensitivity, TwoSided, distinct
from .grouping import Grouping

if TYPE_CHECKING:
    from .mechanism import Equilibrium

MAX_TASKS = 20
WINDOWS = 200
NEWTON_PRICES = 4_000
CHAIN_ENTRIES = 20_000_000
AUCTION_ENTRIES = 100_000_000
KNOWN_COSTS = 250_000_000
EXPORTED_VARIABLES = 10_000_000
_THIN_GROUP = 10  # in smaller groups, rounding the quotas loses much of the surplus


def check(options: Equilibrium, market: Market, problems: Problems) -> None:
    _check_rules(market, problems)
    _check_agents(market, problems)
    if problems.errors or not is_two_sided(market):
        return
    grouping = Grouping.of(market)
    _check_types(grouping, problems)
    _check_sizes(options, grouping, problems)
    if problems.errors:
        return
    _warn(options, grouping, problems)
    for source, read in (options.driver_bids, read_driver_bids), (options.shipper_bids, read_shipper_bids):
        faults = Problems(warnings=problems.warnings)
        try:
            if source is not None:
                read(source, grouping, faults)
        except InputError as error:
            problems.absorb(error)


def is_two_sided(market: Market) -> bool:
    return len(market.tasks) > 0 and len(market.drivers) > 0


def check_exportable(market: Market, two_sided: TwoSided) -> None:
    drivers, (windows, types) = two_sided.drivers, two_sided.shape
    each = types * (1 + drivers.depth + types * (drivers.depth - 1))
    if (variables := len(drivers.group) * each + len(market.tasks) * windows) > EXPORTED_VARIABLES:
        message = f"the model has {variables:,} variables, over the limit of {EXPORTED_VARIABLES:,}."
        raise InputError.at(market.where("agents"), f"{message} Export a smaller market.")


def _check_rules(market: Market, problems: Problems) -> None:
    def refuse(names: list[str], message: str) -> None:
        for name in names:
            if name in market.given:
                problems.error(market.where(name), message)

    if market.acceptance.kind != "choice":
        problems.error(
            market.where("acceptance.kind"),
            f"equilibrium cannot use {market.acceptance.kind!r}, since prices need both sides' choices. "
            'Set acceptance.kind = "choice", with shipper_sensitivity and driver_sensitivity.',
        )
    if (most := market.trips.max_tasks.max(initial=0)) > MAX_TASKS:
        fault = "is required by equilibrium" if np.isinf(most) else f"{most:.0f} is over equilibrium's limit"
        problems.error(market.where("bundles.max_tasks"), f"{fault}. Give a number from 1 to {MAX_TASKS}.")
    refuse(
        [f"{table}.{rule}" for table in ("bundles", "drivers") for rule, _ in market.rules if rule != "max_tasks"],
        "equilibrium carries parcels one at a time, and honours no bundle rule but max_tasks. Remove this one.",
    )
    refuse(
        ["tasks.ready", "tasks.earliest", "tasks.latest"],
        "equilibrium cannot keep to clock times. Remove this, and use agents.windows and window_cost.",
    )
    refuse(["pay.guarantee", "service.target"], "equilibrium keeps no clock, so it cannot count hours. Remove this.")
    if market.schedule:
        problems.error(
            market.where("mechanism.kind"),
            "equilibrium has windows of its own, and cannot be played in rounds. Use solve.",
        )
    tasks, trips = market.tasks, market.trips
    in_force = {
        "tasks.pickup_latest": np.isfinite(tasks.pickup_latest).any(),
        "tasks.pickup_service_time": tasks.pickup_service_time.any(),
        "tasks.skills": market.skills,
        "tasks.loads": market.measures,
        "drivers.until": np.isfinite(trips.until).any(),
        "drivers.end": np.isfinite(trips.end).any(),
        "drivers.speed_factor": (trips.speed_factor != 1).any(),
    }
    refuse(
        [name for name, is_used in in_force.items() if is_used],
        "equilibrium prices legs between kinds of trip, and cannot hold a route to this. Remove it.",
    )
    refuse(
        ["agents.trips"],
        "equilibrium gives each driver one trip. Remove the trips, and give each driver an origin and a destination.",
    )
    refuse(
        ["agents.bids"],
        "equilibrium takes bids on legs and windows, not on sets of tasks. Use mechanism.driver_bids and shipper_bids.",
    )
    if not market.windows:
        refuse(["drivers.window"], "drivers have windows, but the spec names none. List them in agents.windows.")


def _check_agents(market: Market, problems: Problems) -> None:
    tasks, drivers = market.tasks, market.drivers
    if len(market.windows) > 1 and (lacking := drivers.window < 0).any():
        message = f"no window is given for {_named(drivers.ids, lacking)}. Give one of {listed(market.windows)}."
        problems.error(market.given.get("drivers.window", market.where("agents.drivers")), message)
    if (several := tasks.held_at.sum(axis=1) > 1).any():
        message = f"equilibrium needs one pickup for {_named(tasks.ids, several)}. Give a pickup, or name one depot."
        problems.error(market.where("agents.tasks"), message)


def _check_types(grouping: Grouping, problems: Problems) -> None:
    tasks = grouping.market.tasks
    if (differs := tasks.service_time != tasks.service_time[grouping.type_heads][grouping.task_type]).any():
        problems.error(
            grouping.market.where("tasks.service_time"),
            f"the service time of {_named(tasks.ids, differs)} differs from that of the first task with the same "
            "pickup and drop-off. DriverGroups bid on such tasks as one type, so give them one time.",
        )


def _check_sizes(options: Equilibrium, grouping: Grouping, problems: Problems) -> None:
    market, heads = grouping.market, grouping.group_heads
    drivers, shippers = len(market.drivers), len(market.tasks)
    types, windows, depth = len(grouping.type_heads), len(grouping.windows), max(int(market.trips.max_tasks.max()), 1)
    kinds = market.drivers.take(heads)
    cohorts = len(
        distinct(kinds.window, kinds.value_of_time, kinds.cost_per_distance, market.trips.max_tasks[heads])[0]
    )
    fewer_types = "Round pickups and drop-offs to zones, so that there are fewer types"

    def limit(size: int, most: int, what: str, remedy: str) -> None:
        if size > most:
            problems.error(market.where("agents"), f"{what}: {size:,}, over equilibrium's limit of {most:,}. {remedy}.")

    limit(windows, WINDOWS, "windows", "Merge some")
    auctions = options.method == "decomposition"
    if options.price_search == "newton" or not auctions:
        instead = ', or set mechanism.price_search = "accelerated_gradient"' if auctions else ""
        limit(types * windows, NEWTON_PRICES, f"{types:,} task types × {windows} windows", fewer_types + instead)
    what = f"{len(heads):,} driver groups × {types:,} task types × {depth} tasks a driver"
    limit(len(heads) * types * depth, CHAIN_ENTRIES, what, "Round places to zones, so that there are fewer of both")
    what = f"{types:,}² task types × {cohorts:,} combinations of drivers' window, cost rates and max_tasks"
    limit(types**2 * cohorts, CHAIN_ENTRIES, what, f"{fewer_types}, or round the rates")
    what = f"({shippers:,} shippers + {drivers * depth:,} slots) × {windows} windows"
    limit((shippers + drivers * depth) * windows, AUCTION_ENTRIES, what, "Merge windows, or scale the market down")
    if not auctions:
        known, who = (drivers, "drivers") if options.method == "exact" else (len(heads), "driver groups")
        legs = types * (2 + (types if depth > 1 else 0))
        limit(known * legs, KNOWN_COSTS, f"{known:,} {who} × {legs:,} legs", 'Set mechanism.method = "decomposition"')


def _warn(options: Equilibrium, grouping: Grouping, problems: Problems) -> None:
    market = grouping.market
    if {"tasks.fare", "tasks.outsource_cost"} <= market.given.keys():
        problems.warn(
            market.where("tasks.fare"), "does not set what a shipper pays: under equilibrium the market does."
        )
    for side, table in ("shipper", options.shipper_bids), ("driver", options.driver_bids):
        joining, within = astuple(Sensitivity.of(market.acceptance, side))
        if within < joining and table is None:
            problems.warn(
                market.where(f"acceptance.{side}_nest_sensitivity"),
                f"{within:g} is below {side}_sensitivity, {joining:g}. No tastes give such choices, so the drawn costs "
                "will not fit the prices. Check that the two are not swapped.",
            )
    size = len(market.drivers) / len(grouping.group_heads)
    if options.method == "decomposition" and size < _THIN_GROUP:
        problems.warn(
            market.where("agents.drivers"),
            f"the mean driver group (same window, trip and rates) has {size:.1f} members, so quotas are coarse "
            'and much surplus may be lost. Round places to zones, or compare with mechanism.method = "exact".',
        )


def _named(ids: Ids, marked: Bools) -> str:
    return listed(map(repr, ids.written[np.unique(ids.row[marked])]))
