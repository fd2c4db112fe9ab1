"""Where trials run: in this process, in others on this machine, or on a Dask cluster. The results are the same."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from crowdspec.base.errors import InputError
from crowdspec.experiments.preflight import check_count
from crowdspec.experiments.trials import Failure, Played, Trial, attempt
from crowdspec.run import Progress, available_cores
from crowdspec.spec.spec import Draft

if TYPE_CHECKING:
    from crowdspec.experiments.processes import Processes

Finished = Iterator[tuple[int, Played | Failure]]
MOST_WORKERS = 1024


class Workers(Protocol):
    size: int
    """How many trials can run at once."""

    def run(self, draft: Draft, trials: Sequence[Trial]) -> Finished:
        """Each trial's index and result, in the order in which they finish."""
        ...


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_count("workers", workers, 1, MOST_WORKERS)
        if scheduler is not None:
            raise InputError.at(
                "workers", "counts local processes, and a scheduler has its own. Give one or the other."
            )


@contextlib.contextmanager
def open_workers(workers: int | None, scheduler: str | None, progress: Progress) -> Iterator[Workers]:
    """No local worker outlives the block."""
    if scheduler is not None:
        from crowdspec.experiments.cluster import connected

        with connected(scheduler, progress) as cluster:
            yield cluster
    else:
        with contextlib.ExitStack() as cleanup:
            yield _Local(workers or available_cores(), cleanup)


class _Local:
    def __init__(self, size: int, cleanup: contextlib.ExitStack) -> None:
        self.size, self._cleanup = size, cleanup
        self._processes: Processes | None = None

    def run(self, draft: Draft, trials: Sequence[Trial]) -> Finished:
        if self._processes:  # a search sends many batches of one draft
            return self._processes.run(trials)
        count = max(1, min(self.size, len(trials)))
        if count > 1:
            from crowdspec.experiments.processes import Processes, can_start_processes

            if can_start_processes():
                self._processes = Processes(draft, count, self.size // count)
                return self._cleanup.enter_context(contextlib.closing(self._processes)).run(trials)
        return ((index, attempt(draft, trial, self.size)) for index, trial in enumerate(trials))
