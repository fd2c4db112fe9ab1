"""The VCG auction of options in limited supply, where each agent takes one option or opts out.

Agents join one at a time, each by a shortest path over the *options*: the arc from r to s is the least that any holder
of r loses by moving to s. Prices start at 0 and rise no more than each path needs, so they end as the lowest
competitive prices, which are the VCG charges.

Each option keeps its holders' losses in a tournament tree, so an arc is read in one step. The tree of an option with
q places whose first place is number f has its root in row 2f + 1, and the leaf of its place i in row 2f + q + i.
"""

import numpy as np

from crowdspec.plugin import Bools, Floats, Ints, kernel


def auction(values: Floats, limits: Ints) -> tuple[Ints, Floats]:
    """Each agent's option (-1 opts out, which is worth 0) and each option's price, for the greatest total value."""
    agents, offered = len(values), np.flatnonzero(limits)
    # One spare place keeps an option that everyone could take from ever being full.
    places = np.minimum(limits[offered], agents + 1).astype(np.int64)
    choice, prices = np.full(agents, -1), np.zeros(len(offered))
    losses = np.empty((2 * places.sum(), len(offered) + 1))
    offers = np.ascontiguousarray(values if len(offered) == len(limits) else values[:, offered], np.float64)
    _allocate(offers, places, np.cumsum(places) - places, losses, choice, prices)
    every_price = np.zeros(len(limits))
    every_price[offered] = prices
    return np.append(offered, -1)[choice], every_price


@kernel()
def _allocate(values: Floats, places: Ints, first: Ints, losses: Floats, choice: Ints, prices: Floats) -> None:
    options = len(places)
    holder, used = np.empty(len(losses) // 2, np.int64), np.zeros(options, np.int64)
    waiting = _assign_favourites(values, places, first, losses, choice, holder, used)
    distance, previous = np.empty(options + 1), np.empty(options + 1, np.int64)
    settled = np.empty(options + 1, np.bool_)
    for newcomer in waiting:
        option = _shortest_path(values[newcomer], places, first, losses, used, prices, distance, previous, settled)
        place = -1
        if option < options:
            place = used[option]
            used[option] += 1
        # From the end of the path, each mover takes the place that the one before it left.
        while True:
            source, agent, left = previous[option], newcomer, -1
            if source >= 0:
                left = _cheapest_place(losses, 2 * first[source], places[source], option)
                agent = holder[first[source] + left]
            choice[agent] = option if option < options else -1
            if option < options:
                holder[first[option] + place] = agent
                node = places[option] + place
                _write_leaf(losses[2 * first[option] + node], values[agent], option)
                while node > 1 and _update_node(losses, 2 * first[option], node // 2):
                    node //= 2
            if source < 0:
                break
            option, place = source, left


@kernel()
def _assign_favourites(
    values: Floats, places: Ints, first: Ints, losses: Floats, choice: Ints, holder: Ints, used: Ints
) -> Ints:
    """Give agents their favourites while places last, build the trees, and return the agents left over."""
    agents, options = values.shape
    waiting, count = np.empty(agents, np.int64), 0
    for agent in range(agents):
        best, most = -1, 0.0
        for option in range(options):
            if values[agent, option] > most:
                best, most = option, values[agent, option]
        if best >= 0 and used[best] < places[best]:
            choice[agent], holder[first[best] + used[best]] = best, agent
            _write_leaf(losses[2 * first[best] + places[best] + used[best]], values[agent], best)
            used[best] += 1
        elif best >= 0:
            waiting[count] = agent
            count += 1
    for option in range(options):
        for place in range(used[option], places[option]):
            losses[2 * first[option] + places[option] + place] = np.inf
        for node in range(places[option] - 1, 0, -1):
            _update_node(losses, 2 * first[option], node)
    return waiting[:count]


@kernel()
def _shortest_path(
    value: Floats,
    places: Ints,
    first: Ints,
    losses: Floats,
    used: Ints,
    prices: Floats,
    distance: Floats,
    previous: Ints,
    settled: Bools,
) -> int:
    """Dijkstra from a newcomer to the nearest free place or to opting out. Raises the prices of the options passed."""
    options = len(prices)
    for option in range(options + 1):
        distance[option] = prices[option] - value[option] if option < options else 0.0
        previous[option], settled[option] = -1, False
    while True:
        nearest = options
        for option in range(options):
            if distance[option] < distance[nearest] and not settled[option]:
                nearest = option
        if nearest == options or used[nearest] < places[nearest]:
            break
        settled[nearest] = True
        arcs, start = losses[2 * first[nearest] + 1], distance[nearest] - prices[nearest]
        for option in range(options + 1):
            through = start + arcs[option] + (prices[option] if option < options else 0.0)
            if through < distance[option] and not settled[option]:
                distance[option], previous[option] = through, nearest
    for option in range(options):
        if settled[option]:
            prices[option] += max(distance[nearest] - distance[option], 0.0)
    return nearest


@kernel(inline="always")
def _write_leaf(leaf: Floats, value: Floats, held: int) -> None:
    for option in range(len(value)):
        leaf[option] = value[held] - value[option]
    leaf[len(value)] = value[held]


@kernel(inline="always")
def _update_node(losses: Floats, tree: int, node: int) -> bool:
    """Set a node to the lesser of its children, and say whether that changed it."""
    changed = False
    parent, left, right = losses[tree + node], losses[tree + 2 * node], losses[tree + 2 * node + 1]
    for option in range(len(parent)):
        least = left[option] if left[option] < right[option] else right[option]
        changed |= least != parent[option]
        parent[option] = least
    return changed


@kernel(inline="always")
def _cheapest_place(losses: Floats, tree: int, places: int, target: int) -> int:
    node = 1
    while node < places:
        node = 2 * node if losses[tree + 2 * node, target] == losses[tree + node, target] else 2 * node + 1
    return node - places
