"""Runs the compiled search on one lane, with as much memory as it turns out to need."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Ints, Ragged
from crowdspec.base.limits import PARTIAL_ROUTES
from crowdspec.routing import labelling, lane
from crowdspec.routing.bounds import Scratch
from crowdspec.routing.labelling import Labels
from crowdspec.routing.lane import Lane, Prizes
from crowdspec.routing.problem import ORIGIN, Routes
from crowdspec.routing.visits import DEPOT_DONE, LOADS

FIRST_ROOM = 2**12
GROWTH = 8
OPTIONS_A_LABEL = 16


@dataclass(frozen=True, eq=False)
class Found:
    routes: Routes
    ceiling: float
    """Under prices: no route of a bundle that is not among `routes` gains more."""
    overflowed: bool
    """Whether the search ended because it had more than `PARTIAL_ROUTES`."""
    steps: int
    """The work done, in units of about one task tried on one partial route."""


def search(
    problem: Lane, stop: Ints, prizes: Prizes | None = None, floor: float = -np.inf, keep: int = 0, width: int = 0
) -> Found:
    """Every feasible bundle by its best route; or, under `prizes`, those whose envelope is above `floor`.

    With `keep`, only about that many of the best are wanted. With `width`, each layer of labels is cut to that many.
    """
    tasks, pieces = len(problem.load), 0 if prizes is None else len(prizes.constant)
    # Pricing runs beside a large pool of columns, and can do without the routes that it has no room for.
    room, most = FIRST_ROOM, PARTIAL_ROUTES if prizes is None else PARTIAL_ROUTES // 2
    while room < min(max(8 * tasks, 4 * min(width, 1000)), most):
        room *= GROWTH
    while True:
        labels = _first_label(problem, min(room, most), floor, keep, width)
        numbers, whole = np.empty((7, tasks + 1)), np.empty((2, tasks + 1), np.int32)
        sums = np.zeros(0 if prizes is None else len(prizes.cuts.price), np.int32)
        barred = np.zeros(tasks + 1, bool)
        scratch = Scratch(
            whole[0], whole[1], barred, numbers[0], numbers[1], numbers[2], np.empty(pieces), numbers[3:], sums
        )
        status = labelling.search(problem._replace(visits=None), prizes, problem.visits, labels, scratch, stop)
        if status != labelling.FULL or room >= most:
            break
        del labels
        room *= GROWTH
    last = labels.finished[: labels.counts[labelling.FOUND]]
    if keep:
        last = last[labels.gains[: len(last)] >= labels.marks[labelling.FLOOR]]
    starts = np.zeros(len(last) + 1, np.int64)
    labelling.trace(labels.facts, last, starts, last[:0])
    nodes = np.empty(starts[-1], np.int32)
    labelling.trace(labels.facts, last, starts, nodes)
    final = labels.facts[last, labelling.NODE]
    end: Floats = labels.amounts[last, labelling.TIME] + problem.home[lane.MINUTES, final]
    distance = labels.amounts[last, labelling.DISTANCE] + problem.home[lane.DISTANCE, final]
    routes = Routes(Ragged(starts, nodes), end, distance, complete=status == labelling.DONE)
    return Found(routes, float(labels.marks.max()), status == labelling.FULL, int(labels.counts[labelling.STEPS]))


def every_route(problem: Lane, stop: Ints) -> Routes | None:
    """Every feasible bundle by its best route, or None if there are too many."""
    found = search(problem, stop)
    return None if found.overflowed else found.routes


@functools.cache
def _words(count: int) -> NDArray[np.uint64]:
    """Two sets share 128 random bits too rarely to matter. The generator is fixed, since these decide nothing."""
    return np.random.PCG64(0).random_raw(3 * count).reshape(count, 3)


def _first_label(problem: Lane, room: int, floor: float, keep: int, width: int) -> Labels:
    slots = 2 ** (room - 1).bit_length() * 2
    labels = Labels(
        amounts=np.empty((room, 9)),
        more=np.empty((room, 0 if problem.visits is None else LOADS + 2 * len(problem.visits.capacity))),
        facts=np.empty((room, 9), np.int32),
        keys=np.empty((room, 3), np.uint64),
        words=_words(2 ** len(problem.load).bit_length()),
        options=np.empty(OPTIONS_A_LABEL * room, np.int16),
        by_state=np.zeros(slots, np.int32),
        by_bundle=np.zeros(slots // 2, np.int32),
        finished=np.empty(room, np.int32),
        gains=np.empty(room),
        beam=np.empty(width),
        kept=np.empty(keep),
        counts=np.array([1, 0, 0, 0, 0, 0]),
        marks=np.array([floor, -np.inf]),
    )
    labels.amounts[0] = (problem.start, 0, 0, 0, 0, problem.start, 0, np.inf, np.inf)
    labels.facts[0] = (ORIGIN, -1, 0, labelling.NOTHING, -1, 0, len(problem.options), 0, 0)
    labels.keys[0], labels.options[: len(problem.options)] = 0, problem.options
    labels.more[0], labels.more[0, DEPOT_DONE : DEPOT_DONE + 1] = 0.0, -np.inf
    return labels
