"""Bounds on the best way to complete a route, for the pricing search.

An offer's expected saving is at most ω(x) / γ, where ω is the Wright omega function and x, the appeal, adds up along
the route. ω is convex, so it lies under the highest of its chords, and along one chord the reduced cost is additive.
Routes are built backwards, from the driver's destination to the depot, so one table serves a whole class of drivers.
"""

import math

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.jit import kernel

CHORDS = 12


@kernel()
def omega(x: float) -> float:
    """The w for which w + ln w = x."""
    if x < -36.0:
        return math.exp(x)
    w = x - math.log(x) if x > 1.5 else math.log1p(math.exp(x))
    for _ in range(8):
        step = w * (x - w - math.log(w)) / (1.0 + w)
        w += step
        if abs(step) < 1e-8 * w:
            break
    return w


def chords(most_appeal: float) -> tuple[Floats, Floats]:
    """Heights at 0 and slopes of lines whose maximum is at least ω up to `most_appeal`. The first is level."""
    top = omega(max(most_appeal, -200.0))
    # This spacing gives every chord the same greatest error.
    w = np.sinh((np.arange(CHORDS) + 0.5) / (CHORDS - 0.5) * math.asinh(math.sqrt(top))) ** 2
    x = w + np.log(w)
    slope = np.concatenate([[0.0], np.diff(w) / np.diff(x)])
    return w - slope * x, slope


@kernel()
def fill_table(legs: Floats, prize: Floats, slope: float, units: Ints, best: Floats, second: Floats, via: Ints) -> None:
    """Tabulate the most that a route from the depot can collect, by the room that it may use and its last task.

    A route collects `prize` at each task and loses `slope` × `legs[i, j]` from i to j; the last line of `legs` is the
    depot's. It may repeat a task, but not after only one other. `via` is the task before the last on the best route,
    and `second` the best with another there. `best` and `second` arrive filled with minus infinity.
    """
    rooms, tasks = best.shape
    first, runner_up, reached = np.empty(tasks), np.empty(tasks), np.empty(tasks)
    before = np.empty(tasks, np.int64)
    for room in range(rooms - units.min()):
        for j in range(tasks):
            first[j], runner_up[j], before[j] = -slope * legs[tasks, j], -np.inf, tasks
        for i in range(tasks):
            so_far = best[room, i]
            if so_far == -np.inf:
                continue
            for j in range(tasks):
                reached[j] = so_far - slope * legs[i, j]
            reached[i] = -np.inf
            back = via[room, i]
            if back < tasks:
                reached[back] = second[room, i] - slope * legs[i, back]
            for j in range(tasks):
                new, old, other = reached[j], first[j], runner_up[j]
                lower = old if new > old else new
                runner_up[j] = lower if lower > other else other
                before[j] = i if new > old else before[j]
                first[j] = new if new > old else old
        for j in range(tasks):
            after = room + units[j]
            if after < rooms:
                best[after, j], second[after, j], via[after, j] = (
                    first[j] + prize[j],
                    runner_up[j] + prize[j],
                    before[j],
                )
