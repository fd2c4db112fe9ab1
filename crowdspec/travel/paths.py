"""Fastest paths among some of a network's nodes."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from crowdspec.base.arrays import Floats, Ints
from crowdspec.tables.links import Links

_SAME_TIME = 1 + 1e-12
"""Sums of the same times in another order differ by less than this factor."""


def fastest_paths(links: Links, places: Ints) -> tuple[Floats, Floats | None]:
    """Minutes between `places`, and the least distance among equally fast paths if the links have distances.

    One search runs from each place and keeps only the other places, so memory does not grow with the network's square.
    """
    # A zone's links leave from a twin that nothing enters, so no path passes through it.
    nodes = len(links.names)
    departure = np.where(links.is_zone, nodes + np.cumsum(links.is_zone) - 1, np.arange(nodes))
    size = nodes + int(links.is_zone.sum())
    kept = _best_of_parallel(departure[links.start], links)
    start, end, times = departure[links.start[kept]], links.end[kept].astype(np.int32), links.minutes[kept]
    lengths = None if links.distances is None else links.distances[kept]
    first = np.searchsorted(start, np.arange(size + 1)).astype(np.int32)

    def graph(weights: Floats) -> csr_array:
        # Built from its parts, the array keeps links of weight zero.
        return csr_array((weights, end, first), shape=(size, size))

    by_time = graph(times)
    minutes = np.empty((len(places), len(places)))
    distances = None if lengths is None else minutes if np.array_equal(lengths, times) else np.empty_like(minutes)
    for row, source in enumerate(departure[places]):
        arrival = dijkstra(by_time, indices=source)
        minutes[row] = arrival[places]
        if lengths is not None and distances is not None and distances is not minutes:
            on_a_fastest_path = arrival[start] + times <= arrival[end] * _SAME_TIME
            distances[row] = dijkstra(graph(np.where(on_a_fastest_path, lengths, np.inf)), indices=source)[places]
    for square in (minutes, distances):
        if square is not None:
            np.fill_diagonal(square, 0.0)
    return minutes, distances


def _best_of_parallel(start: Ints, links: Links) -> Ints:
    """The fastest link, and then the shortest, for each pair of nodes, in order of `start`."""
    ties = links.minutes if links.distances is None else links.distances
    order = np.lexsort((ties, links.minutes, links.end, start))
    return order[(np.diff(start[order], prepend=-1) != 0) | (np.diff(links.end[order], prepend=-1) != 0)]
