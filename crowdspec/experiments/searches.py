"""Searches that yield the trials that they need, so that the steps of many can share one pool of workers."""

from collections.abc import Callable, Generator, Sequence
from itertools import pairwise
from typing import Any, TypeVar

from crowdspec.experiments.trials import Failure, Played, Trial
from crowdspec.experiments.workers import Workers
from crowdspec.spec.spec import Draft

Found = TypeVar("Found")
Search = Generator[list[Trial], list[Played | Failure], Found]
REHEARSAL = 1_000_000
"""The first day that a search plays. No comparison reports on a day so late."""


def run_together(
    searches: Sequence[Search[Any]], pool: Workers, draft: Draft, progress: Callable[[int, int, int], None]
) -> list[Any]:
    """What each search finds. `progress` is told the step, the parts of it that are done, and their number."""
    found: dict[int, Any] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    step = 0
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = searches[number].send(answer)
            except StopIteration as stop:
                found[number] = stop.value
        if not asked:
            return [found[number] for number in range(len(searches))]
        trials, results, step = [trial for batch in asked.values() for trial in batch], {}, step + 1
        progress(step, 0, len(trials))
        for index, result in pool.run(draft, trials):
            results[index] = result
            progress(step, len(results), len(trials))
        in_order = (results[index] for index in range(len(trials)))
        answers = {number: [next(in_order) for _ in batch] for number, batch in asked.items()}


def split(days: range, parts: int) -> list[range]:
    cuts = [len(days) * part // parts for part in range(parts + 1)]
    return [days[first:last] for first, last in pairwise(cuts) if last > first]
