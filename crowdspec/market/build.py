"""From a spec to a market."""

from typing import TypeVar

import numpy as np

from crowdspec.base.arrays import Ints, positions_within
from crowdspec.base.errors import InputError, Problems
from crowdspec.base.limits import AGENT_CELLS, AGENTS, DEPOT_PAIRS
from crowdspec.market.agents import Drivers, Tasks, Trips
from crowdspec.market.calendar import Calendar
from crowdspec.market.column_slips import warn_of_unread_rules
from crowdspec.market.columns import Roster
from crowdspec.market.identity import read_counts
from crowdspec.market.locations import Locations
from crowdspec.market.market import Market, Needs
from crowdspec.market.read_bids import read_bids
from crowdspec.market.read_drivers import TripReader, read_drivers
from crowdspec.market.read_tasks import read_depots, read_tasks, with_fees, with_soonest
from crowdspec.market.sources import FIELDS, AgentTables
from crowdspec.market.time_slips import warn_of_doubtful_times
from crowdspec.market.timeline import Timeline
from crowdspec.spec.spec import Spec
from crowdspec.tables.table import Table
from crowdspec.travel.base import TravelRequest

Agent = TypeVar("Agent", Tasks, Drivers)


def build_market(spec: Spec, needs: Needs, problems: Problems, calendar: Calendar | None = None) -> Market:
    """Read and check every table. Raises `InputError` with all that is wrong; warnings go to `problems`.

    With a `calendar`, times count from its midnight.
    """
    document = spec.document
    has_bids = "agents.bids" in needs.reads and document.agents.bids is not None
    tables = _read_tables(spec, needs, problems, has_bids=has_bids)
    given = _settings_given(spec) | dict(tables.given())
    if has_bids and "drivers" not in tables.tables:
        bidders = [name for name in dict.fromkeys(tables.get("bids").text("driver").tolist()) if name]
        tables.tables["drivers"] = Table.from_columns(
            {"id": bidders}, label=tables.get("bids").label, problems=problems
        )

    locations = Locations(spec.travel.locations, problems)
    timeline = Timeline(tables.each(), calendar)
    warn_of_doubtful_times(tables, timeline)
    warn_of_unread_rules(tables)
    depots = read_depots(tables, locations)
    _check_cells(tables, "tasks", len(tables.get("tasks")), len(depots))
    tasks = read_tasks(tables, locations, timeline, depots, routed=not has_bids)
    drivers = read_drivers(tables)
    trip_reader = TripReader(tables, locations, timeline, drivers.ids, routed=not has_bids)
    task_counts = read_counts(tables.get("tasks"), tasks.ids)
    driver_counts = read_counts(tables.get("drivers"), drivers.ids)
    places = locations.number()
    bids = None
    if max(task_counts.sum(dtype=float), driver_counts.sum(dtype=float)) <= AGENTS:
        _check_cells(tables, "tasks", int(task_counts.sum()), len(depots))
        _check_cells(tables, "drivers", int(driver_counts.sum()))
        if has_bids:
            bids = read_bids(tables.get("bids"), Roster(tasks.ids, task_counts), Roster(drivers.ids, driver_counts))
        elif (pairs := np.maximum(task_counts, 1) @ tasks.held_at.sum(axis=1)) > DEPOT_PAIRS:
            problems.error(
                spec.where("agents.depots"),
                f"there are {pairs:,} pairs of a task and a depot that holds it, over the limit of {DEPOT_PAIRS:,}. "
                "Name the nearby ones in the tasks' `depots` column, or split the market.",
            )
    problems.raise_if_any()

    request = TravelRequest(places, spec.draft.files, problems, spec.where("travel"), locations.named_at, tables.matrix)
    try:
        travel = spec.travel.build(request)
    except InputError as error:
        raise InputError(*dict.fromkeys([*problems.errors, *error.problems])) from None
    problems.raise_if_any()
    has_fares = bool(np.isfinite(tasks.fare).any())
    tasks = with_fees(tasks, tables.get("tasks"), depots, travel, document.outsourcing, needed=needs.fees)
    trips = trip_reader.trips(document.bundles, travel)
    if (total := driver_counts[trips.driver].sum()) > AGENTS:
        problems.error(
            tables.get("drivers").where(None, "count"),
            f"makes {total:,} trips, over the limit of {AGENTS:,}. Give each driver fewer trips, or lower the counts.",
        )
    problems.raise_if_any()

    return Market(
        tasks=_repeated(with_soonest(tasks, trips.start.min() if len(trips) else 0.0), task_counts),
        drivers=_repeated(drivers, driver_counts),
        trips=_repeated_trips(trips, driver_counts),
        depots=depots,
        bids=bids,
        places=places,
        travel=travel,
        rules=document.bundles,
        routing=spec.routing,
        acceptance=spec.acceptance,
        constraints=tuple(document.constraints),
        windows=tuple(tables.windows),
        seed=document.seed,
        given=given,
        files=spec.draft.files,
        label=spec.draft.label,
        measures=tables.measures(),
        skills=tables.skills(),
        pay=document.pay,
        service=document.service,
        calendar=timeline.calendar,
        has_fares=has_fares,
        written={name: tables.own_columns(name) for name in ("tasks", "drivers")},
    )


def _read_tables(spec: Spec, needs: Needs, problems: Problems, *, has_bids: bool) -> AgentTables:
    agents, tables = spec.document.agents, AgentTables(spec, problems)
    if len(set(agents.windows)) < len(agents.windows):
        problems.error(spec.where("agents.windows"), f"{agents.windows} names a window twice. Name each once.")
    tables.read([name for name in FIELDS if name != "bids" or has_bids])
    for name in ["tasks", *(["drivers"] if needs.drivers and not has_bids else [])]:
        if (
            name not in tables.tables
            and getattr(agents, name) is None
            and not ((agents.source or agents.generate) and problems.errors)
        ):
            instead = "; or give agents.bids" if name == "drivers" and "agents.bids" in needs.reads else ""
            problems.error(
                spec.where(f"agents.{name}"), f"is missing. Name a file, or list the {name} inline{instead}."
            )
    unread = [name for name in FIELDS if getattr(agents, name) is not None and name not in tables.tables]
    if "tasks" not in tables.tables or set(unread) - (set() if has_bids else {"bids"}):
        problems.raise_if_any()  # every reference to the missing table would only add noise
    return tables


def _check_cells(tables: AgentTables, name: str, agents: int, depots: int = 0) -> None:
    """Refuse a table whose agents times columns pass the limit, before its arrays are allocated."""
    known = set(tables.known_columns(name))
    widths = {
        "depots": depots,
        "windows": len(tables.columns_of("window_cost")) if name == "tasks" else 0,
        "other columns": sum(column not in known for column in tables.get(name).columns),
    }
    if (cells := agents * sum(widths.values())) > AGENT_CELLS:
        widest = max(widths, key=lambda what: widths[what])
        tables.problems.error(
            tables.spec.where(f"agents.{name}"),
            f"{agents:,} {name} with {widths[widest]:,} {widest} make {cells:,} values, over the limit of "
            f"{AGENT_CELLS:,}. Use fewer {widest}, or split the market.",
        )
        tables.problems.raise_if_any()


def _settings_given(spec: Spec) -> dict[str, str]:
    keys = [key for key, value in spec.data.items() if value or key in ("outsourcing", "day")]
    keys += [f"{name}.{key}" for name in keys if isinstance(spec.data[name], dict) for key in spec.data[name]]
    return {key: spec.where(key) for key in keys}


def _repeated(agents: Agent, counts: Ints) -> Agent:
    if (counts == 1).all():
        return agents
    return agents.take(np.repeat(np.arange(len(counts)), counts)).replace(ids=agents.ids.repeated(counts))


def _repeated_trips(trips: Trips, counts: Ints) -> Trips:
    if (counts == 1).all():
        return trips
    each = np.bincount(trips.driver, minlength=len(counts))
    first, sizes = np.repeat(np.cumsum(each) - each, counts), np.repeat(each, counts)
    copies = trips.take(np.repeat(first, sizes) + positions_within(sizes))
    return copies.replace(driver=np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
