"""Runs the compiled search on one trip: first on pairs, to learn which tasks can share a route, then in full."""

import numpy as np

from crowdspec.base.arrays import Bools, Ints, Ragged
from crowdspec.base.limits import PARTIAL_ROUTES
from crowdspec.routing import labelling
from crowdspec.routing.labelling import Labels, TaskFacts
from crowdspec.routing.problem import DESTINATION, FIRST_STOP, Routes, RoutingProblem

_FIRST_ROOM = 2**14
_GROWTH = 8
_ROOM_A_PAIR = 12


def search_routes(problem: RoutingProblem, stop: Ints) -> Routes | None:
    compatible = ~np.eye(len(problem.load), dtype=bool)
    if problem.max_tasks > 2:
        # On shortest paths every part of a feasible bundle is feasible, which need not hold on the real ones.
        relaxed = problem._replace(
            minutes=problem.least_minutes,
            distances=problem.least_distances,
            max_tasks=2,
            time_weight=0.0,
            distance_weight=0.0,
        )
        pairs = _search(relaxed, compatible, stop)
        if pairs is None:
            return None
        compatible = _sharing(pairs.nodes, len(problem.load))
    return _search(problem, compatible, stop)


def _sharing(routes: Ragged, task_count: int) -> Bools:
    task, kind = np.divmod(routes.values - FIRST_STOP, 2)
    drops = (kind == 1) & (task < task_count)
    route, task = routes.owners[drops], task[drops]
    second = np.flatnonzero(route[1:] == route[:-1]) + 1
    sharing = np.zeros((task_count, task_count), bool)
    sharing[task[second - 1], task[second]] = True
    return sharing | sharing.T


def _search(problem: RoutingProblem, compatible: Bools, stop: Ints) -> Routes | None:
    facts = _task_facts(problem, compatible)
    room = min(max(_FIRST_ROOM, _ROOM_A_PAIR * len(facts.partners) * (problem.max_tasks > 2)), PARTIAL_ROUTES)
    while True:
        labels = _room_for(room)
        status, found = labelling.search(problem, facts, labels, stop)
        if status != labelling.FULL:
            return _routes(problem, labels, labels.finished[:found], complete=status == labelling.DONE)
        if room >= PARTIAL_ROUTES:
            return None
        del labels
        room = min(room * _GROWTH, PARTIAL_ROUTES)


def _task_facts(problem: RoutingProblem, compatible: Bools) -> TaskFacts:
    count = len(problem.load)
    rows = np.vstack([compatible, np.ones(count, bool)])
    partners = Ragged.from_sizes(rows.sum(axis=1), np.nonzero(rows)[1].astype(np.int32))
    ready_times = np.unique(problem.ready[problem.from_depot])
    # Two sets share 128 random bits too rarely to matter. The generator is fixed, since these decide nothing.
    words = np.random.PCG64(0).random_raw(3 * count).reshape(count, 3)
    rank = np.searchsorted(ready_times, problem.ready)
    return TaskFacts(words, ready_times, rank, compatible, partners.starts, partners.values)


def _room_for(count: int) -> Labels:
    slots = 2 ** (count - 1).bit_length() * 2
    return Labels(
        amounts=np.empty((count, 5)),
        facts=np.empty((count, 8), np.int32),
        keys=np.empty((count, 3), np.uint64),
        by_state=np.full(slots, -1, np.int32),
        by_bundle=np.full(slots // 2, -1, np.int32),
        finished=np.empty(count, np.int32),
    )


def _routes(problem: RoutingProblem, labels: Labels, last: Ints, *, complete: bool) -> Routes:
    backwards, label = [], last
    while (label > 0).any():
        backwards.append(np.where(label > 0, labels.facts[label, labelling.NODE], -1))
        label = np.maximum(labels.facts[label, labelling.PARENT], 0)
    padded = np.column_stack(backwards[::-1]) if backwards else np.empty((0, 1), np.int32)
    final = labels.facts[last, labelling.NODE]
    return Routes(
        Ragged.from_sizes((padded >= 0).sum(axis=1), padded[padded >= 0]),
        labels.amounts[last, labelling.TIME] + problem.minutes[final, DESTINATION],
        labels.amounts[last, labelling.DISTANCE] + problem.distances[final, DESTINATION],
        complete,
    )
