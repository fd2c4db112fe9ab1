"""Trials on a Dask cluster that the user runs."""

from __future__ import annotations

import contextlib
import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker, as_completed

from crowdspec.base.errors import InputError
from crowdspec.experiments.remote import attempt_packed, packed
from crowdspec.experiments.trials import Failure, Played, Trial
from crowdspec.run import Progress
from crowdspec.spec.spec import Draft

CONNECT_SECONDS = 10.0


class Cluster:
    def __init__(self, client: Client, address: str, progress: Progress) -> None:
        self._client, self._where = client, f"scheduler {address}"
        while not (size := len(client.nthreads())):
            progress(f"Waiting for a worker to join {address}")
            time.sleep(0.2)
        self.size = size

    def run(self, draft: Draft, trials: Sequence[Trial]) -> Iterator[tuple[int, Played | Failure]]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, and not as scattered data, the tables outlive the worker that holds them.
            parcel = self._client.submit(tuple, packed(draft), pure=False)
        suspects = []
        for index, result in self._results(parcel, trials):
            if result is None:
                suspects.append(index)
            else:
                yield index, result
        # Dask blames a worker's death on every task that was queued there. Alone, a trial answers only for itself.
        for index in sorted(suspects):
            [(_, result)] = self._results(parcel, [trials[index]])
            yield index, result or Failure("every worker that tried it died. If memory ran out, give the workers more.")

    def _results(self, parcel: Future, trials: Sequence[Trial]) -> Iterator[tuple[int, Played | Failure | None]]:
        """None for a trial that Dask gave up because workers died."""
        futures = [self._client.submit(attempt_packed, parcel, trial, 1, pure=False) for trial in trials]
        indices = {future.key: index for index, future in enumerate(futures)}
        for future in as_completed(futures, loop=self._client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = None
            except (CancelledError, OSError):
                raise InputError.at(self._where, "was lost before the work ended. Start it, and run again.") from None
            except Exception as error:
                result = Failure.of(error)
            # A result that is still wanted is worked out again if its worker dies.
            future.release()
            yield indices[future.key], result


@contextlib.contextmanager
def connected(address: str, progress: Progress) -> Iterator[Cluster]:
    progress(f"Connecting to {address}")
    with contextlib.ExitStack() as stack:
        # Dask logs tracebacks of what is reported here in words.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield Cluster(stack.enter_context(_client(address)), address, progress)


@contextlib.contextmanager
def _client(address: str) -> Iterator[Client]:
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError.at(
            f"scheduler {address}",
            f"cannot be reached ({error}). Start one with `dask scheduler`, and give the address that it prints.",
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=1)
