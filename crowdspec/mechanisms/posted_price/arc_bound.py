"""A Lagrangian bound on arcs, for routes from a depot that are too long for pricing to bound.

Routes that leave one root form an arborescence in which no task has two successors. As in Held and Karp's bound for
the travelling salesman, that rule is priced instead of enforced. So is each limit on a route, summed over the routes.
"""

from dataclasses import dataclass

import numpy as np

from crowdspec.plugin import Floats, Ints, Linear, Market, Run, Valuation, kernel

MOST_TASKS = 2_000
"""Every pair of tasks is held in several tables."""
MOST_STEPS = 600
MOST_ARCS_PRICED = 150_000_000
"""Over all steps. It is under a second's work."""
STEP_DECAY = 1e-3
"""The last step's length, as a share of the first's."""
DEFLECTION = 0.5
"""The share of the last direction that is kept, which damps the zigzag of subgradients."""


@dataclass(frozen=True, eq=False)
class _Arcs:
    """Tables with a row for the task that an arc enters. The columns are the task that it leaves, and last the root."""

    cost: Floats
    """Worth with its sign turned; infinite for an arc that no feasible route has."""
    use: Floats
    """A table for each limit: the share of it that the arc uses, less 1 from the root. No route sums to over 0."""


def arc_bound(valuation: Valuation, run: Run, value: float = 0.0, cap: Linear | None = None) -> float:
    """No choice of bundles is worth more. `value`, the worth of a good choice, only guides the search.

    It is infinite unless all tasks are collected at depots, and the envelope has a cap, or one piece that is not 0,
    which does not reward detours. Failing those, `cap` must bound every bundle of positive worth. Drivers count as
    anonymous, and constraints are ignored.
    """
    market, envelope = valuation.market, valuation.envelope(0.0)
    if envelope is None or (market.tasks.pickup >= 0).any() or len(market.tasks) > MOST_TASKS:
        return np.inf
    if not len(market.tasks) or not len(market.trips):
        return 0.0
    pieces = [piece for piece in envelope.pieces if not _is_zero(piece)]
    piece = pieces[0] if len(pieces) == 1 else envelope.cap or cap
    if piece is None or np.max(piece.per_minute) > 0 or np.max(piece.per_distance) > 0 or run.expired:
        return np.inf
    run.progress("Bounding the value of the routes")
    return -_lagrangian_bound(_arcs(valuation, piece), -value, run)


def _is_zero(piece: Linear) -> bool:
    rates = [piece.constant, piece.per_minute, piece.per_distance, *(rate for rate, _ in piece.per_task)]
    return not any(np.any(rate) for rate in rates)


def _arcs(valuation: Valuation, piece: Linear) -> _Arcs:
    """Where drivers differ, the most favourable counts. Waiting, and the way on to a destination, count as nothing."""
    market = valuation.market
    tasks, trips, travel = market.tasks, market.trips, market.travel
    ways = zip(
        travel.table(np.unique(trips.origin), market.depots.place),
        travel.table(market.depots.place, tasks.dropoff),
        travel.table(tasks.dropoff, tasks.dropoff),
        strict=True,
    )
    minutes, distance = (
        np.column_stack([between.T, np.where(tasks.held_at, out.min(axis=0) + onward.T, np.inf).min(1, initial=np.inf)])
        for out, onward, between in ways
    )
    leaves = np.maximum(tasks.ready, trips.start.min())
    done = np.append(np.maximum(leaves, tasks.earliest) + tasks.service_time, trips.start.min())
    held = tasks.held_at.astype(np.float32)
    is_arc = np.isfinite(minutes + distance) & (done + minutes <= tasks.latest[:, None] + 2 * Market.TOLERANCE)
    is_arc[:, :-1] &= (held @ held.T > 0) & ~np.eye(len(tasks), dtype=bool)
    minutes, distance = np.where(is_arc, minutes, 0.0), np.where(is_arc, distance, 0.0)
    busy = minutes + tasks.service_time[:, None]

    per_minute, per_distance = np.max(piece.per_minute), np.max(piece.per_distance)
    prize = np.zeros(len(tasks))
    for rate, column in piece.per_task:
        prize += np.maximum(np.min(rate) * column, np.max(rate) * column)
    worth = prize[:, None] + per_minute * busy + per_distance * distance
    of_trip = [np.broadcast_to(rate, len(market.drivers))[trips.driver] for rate in _rates(piece)]
    worth[:, -1] += (of_trip[0] - of_trip[1] * trips.baseline_time - of_trip[2] * trips.baseline_distance).max()

    limits = [
        (np.ones((1, 1)), trips.max_tasks.max()),
        (tasks.load[:, None], trips.capacity.max()),
        (minutes, trips.max_drive_time.max()),
        (busy, (trips.baseline_time + trips.max_detour_time).max()),
        (distance, (trips.baseline_distance + trips.max_detour_distance).max()),
    ]
    from_root = np.arange(len(tasks) + 1) == len(tasks)
    use = [is_arc * (amount / (limit + Market.TOLERANCE) - from_root) for amount, limit in limits if 0 < limit < np.inf]
    return _Arcs(np.where(is_arc, -worth, np.inf), np.array(use).reshape(-1, *worth.shape))


def _rates(piece: Linear) -> list[Floats | float]:
    return [piece.constant, piece.per_minute, piece.per_distance]


def _lagrangian_bound(arcs: _Arcs, target: float, run: Run) -> float:
    """The best lower bound on cost that subgradient steps find. A task that is left out may have no successor."""
    count = len(arcs.cost)
    steps, task = min(MOST_STEPS, MOST_ARCS_PRICED // count**2), np.arange(count)
    table = np.empty((2 * count, count + 1))
    prices, direction = np.zeros((2, count + len(arcs.use)))
    best = -np.inf
    for step in range(steps):
        _price_arcs(arcs.cost, arcs.use, prices, table)
        is_left = prices[:count] < table[:count, count]
        table[:count, count] = np.minimum(table[:count, count], prices[:count])
        source = _least_arborescence(table)
        bound = float(table[task, source].sum() - prices[:count].sum())
        best = max(best, bound)

        is_left &= source == count
        successors = np.bincount(source, minlength=count + 1)[:count] + is_left
        excess = np.append(successors - 1.0, arcs.use[:, task[~is_left], source[~is_left]].sum(axis=1))
        direction = DEFLECTION * direction + (1 - DEFLECTION) * excess
        direction[(prices == 0) & (direction < 0)] = 0.0
        if best >= target - Market.TOLERANCE or not direction.any() or run.expired:
            break
        length = STEP_DECAY ** (step / steps) * (target - best) / max(np.square(direction).sum(), 1.0)
        prices = np.maximum(prices + length * direction, 0.0)
    return best


@kernel()
def _price_arcs(cost: Floats, use: Floats, prices: Floats, table: Floats) -> None:
    count = len(cost)
    for task in range(count):
        row = table[task]
        for source in range(count):
            row[source] = cost[task, source] + prices[source]
        row[count] = cost[task, count]
        for limit in range(len(use)):
            price, used = prices[count + limit], use[limit, task]
            for source in range(count + 1 if price else 0):
                row[source] += price * used[source]


@kernel()
def _least_arborescence(table: Floats) -> Ints:
    """Each task's predecessor, by Chu, Liu and Edmonds's method. The lower half of `table` is room for the cycles."""
    count = table.shape[1] - 1
    root, nodes = 2 * count, count
    outermost, cycle_of = np.arange(count + 1), np.full(root + 1, -1)
    outermost[count] = root
    source, path, paid = np.empty(root, np.int64), np.empty(root, np.int64), np.empty(root)
    is_seen, is_rooted = np.zeros(root + 1, np.bool_), np.zeros(root + 1, np.bool_)
    is_rooted[root] = True
    for first in range(count):
        node, depth = outermost[first], 0
        while not is_rooted[node]:
            if is_seen[node]:
                merged, member = table[nodes], -1
                merged[:] = np.inf
                while member != node:
                    depth -= 1
                    member = path[depth]
                    cycle_of[member] = nodes
                    row, dual = table[member], paid[member]
                    for other in range(count + 1):
                        merged[other] = min(merged[other], row[other] - dual)
                for other in range(count):
                    if cycle_of[outermost[other]] == nodes:
                        outermost[other], merged[other] = nodes, np.inf
                node, nodes = nodes, nodes + 1
            source[node] = table[node].argmin()
            paid[node], is_seen[node], path[depth] = table[node, source[node]], True, node
            node, depth = outermost[source[node]], depth + 1
        for position in range(depth):
            is_rooted[path[position]] = True
    # From the outermost cycle in, the member that the cycle's own arc enters takes that arc.
    is_entered = np.zeros(root, np.bool_)
    for node in range(nodes - 1, -1, -1):
        cycle = cycle_of[node]
        if cycle >= 0 and not is_entered[cycle]:
            outside = source[cycle]
            if table[node, outside] - paid[node] == table[cycle, outside]:
                source[node], is_entered[cycle] = outside, True
    return source[:count]
