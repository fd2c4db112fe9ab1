"""Model A1 and algorithm A1 of Li and Zhang: one integer program for each bundle.

The model is mended in three ways. An order variable for each stop rules out cycles among stops at one place and puts
each pickup before its drop-off, where (A1i) assumes that the direct leg is the shortest. Time windows are added, with
waiting only where a stop is not yet open. And a depot visit counts as a stop that loads all of its tasks.
"""

from dataclasses import dataclass
from itertools import combinations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.optimise.modelling import new_model, strict_semantics
from crowdspec.optimise.solvers import solve_whole, values_of
from crowdspec.routing.problem import DESTINATION, FIRST_STOP, ORIGIN, Routes, RoutingProblem
from crowdspec.run import Run

_MOST_BUNDLES = 5_000


@dataclass(frozen=True, eq=False)
class _Stops:
    """The nodes of one bundle, origin first and destination last."""

    nodes: Ints
    opens: Floats
    closes: Floats
    service: Floats
    loaded: Floats
    before: list[tuple[int, int]]
    """Pairs of positions in `nodes`: where a task is collected, and where it is dropped off."""


class _UnfinishedError(Exception):
    """A solve was stopped, so that a bundle may have a route, or a better one, which was not found."""


def milp_routes(problem: RoutingProblem, run: Run) -> Routes | None:
    """Bundles by size. A bundle is tried only if each part of it is feasible on shortest paths."""
    found: list[tuple[Ints, float, float]] = []
    try:
        if not (complete := _find_routes(problem, run, found)):
            return None
    except _UnfinishedError:
        complete = False
    ends, distances = (np.array([route[part] for route in found], float) for part in (1, 2))
    return Routes(Ragged.of(route[0] for route in found), ends, distances, complete=complete)


def _find_routes(problem: RoutingProblem, run: Run, found: list[tuple[Ints, float, float]]) -> bool:
    """Add to `found`. False means that the bundles are too many."""
    relaxed = problem._replace(minutes=problem.least_minutes, distances=problem.least_distances)
    is_metric = problem.least_minutes is problem.minutes
    level: list[tuple[int, ...]] = [(task,) for task in range(len(problem.load))]
    while level and len(level[0]) <= problem.max_tasks:
        if len(level) > _MOST_BUNDLES:
            return False
        seeds = set()
        for bundle in level:
            if route := _best_route(problem, bundle, run):
                found.append(route)
            if route or (not is_metric and len(bundle) < problem.max_tasks and _best_route(relaxed, bundle, run)):
                seeds.add(bundle)
        grown = [(*bundle, task) for bundle in sorted(seeds) for task in range(bundle[-1] + 1, len(problem.load))]
        level = [bundle for bundle in grown if seeds.issuperset(combinations(bundle, len(bundle) - 1))]
    return True


def _best_route(problem: RoutingProblem, bundle: tuple[int, ...], run: Run) -> tuple[Ints, float, float] | None:
    stored = [task for task in bundle if problem.from_depot[task]]
    depots = np.flatnonzero(problem.held_at[stored].all(axis=0)).tolist() if stored else [-1]
    routes = [route for depot in depots if (route := _solve(problem, _stops(problem, bundle, depot), run))]
    return min(routes, key=lambda r: problem.time_weight * r[1] + problem.distance_weight * r[2], default=None)


def _stops(problem: RoutingProblem, bundle: tuple[int, ...], depot: int) -> _Stops:
    rows = [(ORIGIN, problem.start, np.inf, 0.0, 0.0)]
    if depot >= 0:
        stored = [task for task in bundle if problem.from_depot[task]]
        node = FIRST_STOP + 2 * len(problem.load) + depot
        rows.append((node, problem.ready[stored].max(), np.inf, 0.0, problem.load[stored].sum()))
    before = []
    for task in bundle:
        node, load = FIRST_STOP + 2 * task, problem.load[task]
        if not problem.from_depot[task]:
            rows.append((node, problem.ready[task], np.inf, 0.0, load))
        before.append((1 if problem.from_depot[task] else len(rows) - 1, len(rows)))
        rows.append((node + 1, problem.earliest[task], problem.latest[task], problem.service_time[task], -load))
    rows.append((DESTINATION, problem.start, problem.end_by, 0.0, 0.0))
    nodes, opens, closes, service, loaded = np.array(rows).T
    return _Stops(nodes.astype(np.int32), np.maximum(opens, problem.start), closes, service, loaded, before)


def _solve(problem: RoutingProblem, stops: _Stops, run: Run) -> tuple[Ints, float, float] | None:
    minutes, distances = (table[np.ix_(stops.nodes, stops.nodes)] for table in (problem.minutes, problem.distances))
    usable = np.isfinite(minutes + distances) & ~np.eye(len(stops.nodes), dtype=bool)
    usable[:, 0] = usable[-1] = False
    if run.expired:
        raise _UnfinishedError
    if not (usable[:-1].any(axis=1).all() and usable[:, 1:].any(axis=0).all()):
        return None
    model = _model(problem, stops, usable, np.where(usable, minutes, 0.0), np.where(usable, distances, 0.0))
    while not (solved := solve_whole(model, run.portion(gap=0.0))).infeasible:
        if not solved.proved:
            raise _UnfinishedError
        driven = values_of(model.variables["driven"], solved)
        order, clock = [0], problem.start
        while order[-1] != len(stops.nodes) - 1:
            order.append(int(driven[order[-1]].argmax()))
            clock = max(clock + minutes[order[-2], order[-1]], stops.opens[order[-1]])
            clock = np.inf if clock > stops.closes[order[-1]] else clock + stops.service[order[-1]]
        legs = (order[:-1], order[1:])
        if (
            clock < np.inf
            and minutes[legs].sum() <= problem.max_drive_time
            and distances[legs].sum() <= problem.max_distance
            and np.cumsum(stops.loaded[order]).max() <= problem.capacity
        ):
            return stops.nodes[order[1:-1]], float(clock), float(distances[legs].sum())
        # The solver's tolerance is looser than the language's, so a route just past a limit is cut off.
        variable = model.variables["driven"]
        with strict_semantics():
            model.add_constraints((variable * variable.labels.copy(data=driven)).sum() <= len(order) - 2)
    return None


def _model(problem: RoutingProblem, stops: _Stops, usable: Floats, minutes: Floats, distances: Floats) -> linopy.Model:
    count = len(stops.nodes)
    tail, head = (pd.RangeIndex(count, name=name) for name in ("tail", "head"))

    def by_arc(values: Floats) -> xr.DataArray:
        return xr.DataArray(values, coords=[tail, head])

    def by_stop(values: Floats) -> xr.DataArray:
        return xr.DataArray(values, coords=[head])

    opens = stops.opens - problem.start
    horizon = opens.max() + stops.service.sum() + minutes.max(axis=1).sum()
    big, heavy = 2 * horizon + 1, 2 * np.abs(stops.loaded).sum() + 1
    with new_model() as model:
        driven = model.add_variables(0, by_arc(usable.astype(float)), name="driven", integer=True)  # x
        served = model.add_variables(0, horizon, coords=[head], name="served")  # y
        load = model.add_variables(0, min(problem.capacity, heavy / 2), coords=[head], name="load")  # z
        rank = model.add_variables(0, count - 1, coords=[head], name="rank")
        waits = model.add_variables(coords=[head], name="waits", binary=True)

        model.add_constraints(driven.sum("head").isel(tail=slice(None, -1)) == 1)
        model.add_constraints(driven.sum("tail").isel(head=slice(1, None)) == 1)
        model.add_constraints(served.isel(head=0) == 0)
        model.add_constraints(load.isel(head=0) == 0)
        model.add_constraints(served >= by_stop(opens))
        model.add_constraints(served <= by_stop(np.minimum(stops.closes - problem.start, horizon)))

        elapsed, needed = served - served.rename(head="tail"), by_arc(minutes + stops.service[:, None])
        model.add_constraints(elapsed - big * driven >= needed - big)
        model.add_constraints(elapsed + big * driven - big * waits <= needed + big)
        model.add_constraints(served + big * waits <= by_stop(opens) + big)
        model.add_constraints(load - load.rename(head="tail") - heavy * driven >= by_stop(stops.loaded) - heavy)
        model.add_constraints(rank - rank.rename(head="tail") - count * driven >= 1 - count)
        for collected, dropped in stops.before:
            model.add_constraints(rank.isel(head=dropped, drop=True) - rank.isel(head=collected, drop=True) >= 1)

        length = (driven * by_arc(distances)).sum()
        for total, table, limit in (
            ((driven * by_arc(minutes)).sum(), minutes, problem.max_drive_time),
            (length, distances, problem.max_distance),
        ):
            if limit < table.sum():
                model.add_constraints(total <= limit)
        # A driver who minds neither takes the quickest route, as in (A1a).
        time_weight = problem.time_weight or float(not problem.distance_weight)
        model.add_objective(time_weight * served.isel(head=-1, drop=True) + problem.distance_weight * length)
    return model
