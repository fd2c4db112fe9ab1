"""The table of tasks, checked and typed."""

from functools import partial
from operator import methodcaller

import numpy as np

from crowdspec.base.arrays import Bools, Floats
from crowdspec.base.errors import did_you_mean
from crowdspec.market.agents import Depots, Tasks
from crowdspec.market.identity import read_ids
from crowdspec.market.locations import Locations
from crowdspec.market.sources import AgentTables, later_field, skills_of
from crowdspec.market.timeline import Timeline
from crowdspec.spec.sections import Outsourcing
from crowdspec.tables.cells import shown
from crowdspec.tables.table import Table
from crowdspec.travel.base import Travel

_DERIVED = ("direct_distance", "direct_time", "known_since", "soonest")


def read_depots(tables: AgentTables, locations: Locations) -> Depots:
    table = tables.get("depots")
    return Depots(read_ids(table), locations.read(table, "location", required=True).places)


def read_tasks(tables: AgentTables, locations: Locations, timeline: Timeline, depots: Depots, *, routed: bool) -> Tasks:
    """Tasks as written. Their places are filled in when `locations` is numbered, and their fees by `with_fees`."""
    table = tables.get("tasks")
    ids = read_ids(table)
    pickup = locations.read(table, "pickup", required=routed and not len(depots))
    placed, ready, earliest = (timeline.minutes(table, name, -np.inf) for name in ("placed", "ready", "earliest"))
    latest, pickup_latest = (timeline.minutes(table, name, np.inf) for name in ("latest", "pickup_latest"))
    if tables.spec.document.outsourcing is None and not (table.has("fare") and table.has("outsource_cost")):
        table.needed |= {"fare", "outsource_cost"}
    _check_order(table, "earliest", earliest, latest)
    _check_order(table, "ready", ready, latest)
    windows = [table.numbers(column, default=0.0) for column in tables.columns_of("window_cost")]
    measured = [f"load_{measure}" for measure in tables.measures()]
    loads = [later_field(table, name, methodcaller("numbers", name, minimum=0), 0.0) for name in measured]
    # Nobody can collect an order before it has been placed.
    ready = np.maximum(ready, placed)
    for name, deadline in (("pickup_latest", pickup_latest), ("latest", np.where(ready > placed, np.inf, latest))):
        table.warn(np.flatnonzero(deadline < ready), name, partial(_too_soon, table, name))
    return Tasks(
        ids=ids,
        pickup=pickup.places,
        dropoff=locations.read(table, "dropoff", required=routed).places,
        load=table.numbers("load", default=1.0, minimum=0),
        outsource_cost=table.numbers("outsource_cost", minimum=0),
        fare=table.numbers("fare", minimum=0),
        ready=ready,
        earliest=earliest,
        latest=latest,
        service_time=table.minutes("service_time", default=0.0, minimum=0),
        held_at=_held_at(table, depots, pickup.present),
        **{name: np.broadcast_to(np.nan, len(table)) for name in _DERIVED},
        pickup_deadline=timeline.minutes(table, "pickup_deadline", np.inf),
        cancel_probability=table.numbers("cancel_probability", default=0.0, minimum=0, maximum=1),
        window_cost=np.column_stack(windows) if windows else np.empty((len(table), 0)),
        placed=placed,
        pickup_latest=pickup_latest,
        pickup_service_time=later_field(
            table, "pickup_service_time", lambda t: t.minutes("pickup_service_time", minimum=0), 0.0
        ),
        loads=np.column_stack(loads) if loads else np.empty((len(table), 0)),
        skills=skills_of(table, tables.skills()),
        attributes=tables.attributes("tasks"),
    )


def with_fees(
    tasks: Tasks, table: Table, depots: Depots, travel: Travel, outsourcing: Outsourcing | None, *, needed: bool
) -> Tasks:
    """Tasks with their direct distances, and the fees and fares that were left out."""
    minutes, direct = _direct_trips(tasks, depots, travel)
    _warn_of_dead_ends(tasks, table, direct, travel)
    fee = tasks.outsource_cost
    if outsourcing is not None and len(fee) and not np.isnan(fee).any():
        table.problems.warn(
            table.where(None, "outsource_cost"), "is given for every task, so [outsourcing] is ignored. Remove either."
        )
    if outsourcing is not None:
        by_distance = outsourcing.per_distance * direct if outsourcing.per_distance else 0.0
        fee = np.where(np.isnan(fee), outsourcing.base + by_distance, fee)
        remedy = "its direct trip is missing or unreachable, so [outsourcing] cannot price it. Give its outsource_cost."
    else:
        fee = np.where(np.isnan(fee), tasks.fare, fee)
        remedy = "the courier's fee is unknown. Give an outsource_cost or a fare, or add an [outsourcing] section."
    if needed:
        table.error(
            np.flatnonzero(~np.isfinite(fee)), "outsource_cost", lambda row: f"task {tasks.ids[row]!r}: {remedy}"
        )
    fee = np.where(np.isfinite(fee), fee, np.nan)
    return tasks.replace(
        direct_distance=direct,
        direct_time=minutes,
        outsource_cost=fee,
        fare=np.where(np.isnan(tasks.fare), fee, tasks.fare),
    )


def with_soonest(tasks: Tasks, outset: float) -> Tasks:
    """`outset` is when the tasks that have no `placed` count from."""
    since = np.where(np.isinf(tasks.placed), outset, tasks.placed)
    leaves = np.maximum(since, tasks.ready) + tasks.pickup_service_time
    return tasks.replace(known_since=since, soonest=np.maximum(leaves + tasks.direct_time, tasks.earliest))


def _direct_trips(tasks: Tasks, depots: Depots, travel: Travel) -> Floats:
    """Minutes, and distances."""
    direct = np.full((2, len(tasks)), np.nan)
    own = (tasks.pickup >= 0) & (tasks.dropoff >= 0)
    direct[:, own] = travel.between(tasks.pickup[own], tasks.dropoff[own])
    for depot in range(len(depots)):
        held = tasks.held_at[:, depot] & (tasks.dropoff >= 0)
        direct[:, held] = np.fmin(direct[:, held], travel.between(depots.place[[depot]], tasks.dropoff[held]))
    return direct


def _warn_of_dead_ends(tasks: Tasks, table: Table, direct: Floats, travel: Travel) -> None:
    """Warn of a drop-off that no stop can reach. One that only its own pickup cannot reach may be intended."""
    rows = np.flatnonzero(np.isinf(direct))
    if not len(rows) or not table.has("dropoff"):
        return
    stops = np.unique(np.concatenate([tasks.pickup, tasks.dropoff]))
    for row in rows[np.unique(tasks.dropoff[rows], return_index=True)[1]]:
        others = stops[(stops >= 0) & (stops != tasks.dropoff[row])]
        if np.isinf(travel.between(others, tasks.dropoff[[row]])[1]).all():
            table.problems.warn(
                table.where(row, "dropoff"),
                f"{table.text('dropoff')[row]!r} is unreachable from the task's pickup and from every other stop, so "
                f"nobody can carry task {tasks.ids[row]!r}. Add a way there to the travel data, or correct the place.",
            )
            return


def _too_soon(table: Table, column: str, row: int) -> str:
    return (
        f"{shown(table.cells[column][row])} is before the task is placed and ready, so nobody can carry it. "
        "Correct one of them; a time after midnight is written like 24:30."
    )


def _check_order(table: Table, column: str, first: Floats, latest: Floats) -> None:
    table.error(
        np.flatnonzero(latest < first),
        "latest",
        lambda row: (
            f"{shown(table.cells['latest'][row])} is before the task's {column} time, "
            f"{shown(table.cells[column][row])}. Correct one of them; a time after midnight is written like 24:30, "
            "or with its date."
        ),
    )


def _held_at(table: Table, depots: Depots, has_pickup: Bools) -> Bools:
    held = np.repeat(~has_pickup[:, None], len(depots), axis=1)
    if not table.has("depots"):
        return held
    index = {name: depot for depot, name in enumerate(depots.ids.names())}
    faults: dict[int, str] = {}
    for row, names in enumerate(table.lists("depots")):
        if unknown := [name for name in names if name not in index]:
            faults[row] = (
                f"there is no depot {unknown[0]!r}. {did_you_mean(unknown[0], index) if len(faults) < 20 else ''}"
            )
        elif names and has_pickup[row]:
            faults[row] = f"the task has both a pickup and the depot {names[0]!r}. Remove one of them."
        elif names:
            held[row] = False
            held[row, [index[name] for name in names]] = True
    table.error(np.array(list(faults), np.int64), "depots", faults.__getitem__)
    return held
