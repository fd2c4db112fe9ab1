"""Worker processes on this machine, from loky, which does not run the user's script again in each.

A pool gives up all its work when one of its processes dies, so each worker is a pool of one.
"""

from __future__ import annotations

import contextlib
import multiprocessing.resource_tracker
import os
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

import loky
import psutil

from crowdspec.experiments.remote import Parcel, attempt_packed, packed
from crowdspec.experiments.trials import Failure, Played, Trial
from crowdspec.spec.spec import Draft

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ENVIRONMENT = {
    # A file in the working folder must not stand in for a library while a worker starts.
    "PYTHONSAFEPATH": "1",
    # A large market after a small one is no leak, and a worker that was replaced would have lost its tables.
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**62),
}
_kept: list[Parcel] = []
"""In a worker, the parcel that came with its first trial."""


def can_start_processes() -> bool:
    """Not in the worker of another pool that forbids it, nor on a system without semaphores."""
    try:
        loky.backend.get_context().Lock()
    except (ImportError, OSError):
        return False
    return not multiprocessing.current_process().daemon


class Processes:
    def __init__(self, draft: Draft, count: int, threads: int) -> None:
        self._parcel, self._threads = packed(draft), threads
        self._pools: list[loky.ProcessPoolExecutor | None] = [None] * count

    def run(self, trials: Sequence[Trial]) -> Iterator[tuple[int, Played | Failure]]:
        waiting, idle = deque(enumerate(trials)), list(range(len(self._pools)))
        running: dict[Future[Played | Failure], tuple[int, int]] = {}
        while waiting or running:
            while waiting and idle:
                (index, trial), slot = waiting.popleft(), idle.pop()
                running[self._submit(slot, trial)] = index, slot
            # Where a signal reaches another thread, only a wait that ends lets this one see it.
            for future in wait(running, 0.1, FIRST_COMPLETED).done:
                index, slot = running.pop(future)
                error = future.exception()
                if error:
                    self._end(slot)
                idle.append(slot)
                yield index, _failure(error) if error else future.result()

    def close(self) -> None:
        for slot in range(len(self._pools)):
            self._end(slot)

    def _submit(self, slot: int, trial: Trial) -> Future[Played | Failure]:
        if pool := self._pools[slot]:
            with contextlib.suppress(BrokenExecutor):  # it died between two trials, which is the fault of neither
                return pool.submit(_attempt, None, trial, self._threads)
            self._end(slot)
        environment = _ENVIRONMENT | dict.fromkeys(_THREAD_POOLS, str(self._threads))
        try:
            pool = loky.ProcessPoolExecutor(1, initializer=_start, initargs=(os.getpid(),), env=environment)
            self._pools[slot] = pool
            with _ctrl_c_held():
                return pool.submit(_attempt, self._parcel, trial, self._threads)
        except OSError as error:
            unstarted: Future[Played | Failure] = Future()
            unstarted.set_exception(error)
            return unstarted

    def _end(self, slot: int) -> None:
        if pool := self._pools[slot]:
            pool.shutdown(kill_workers=True)
        self._pools[slot] = None


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A process that is started meanwhile never hears the terminal's Ctrl-C, which is the parent's to act on."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _failure(error: BaseException) -> Failure:
    if not isinstance(error, BrokenExecutor):
        return Failure.of(error)
    # loky gives the code only in its message, and on Windows not at all.
    found = re.search(r"\{\w+\((-?)(\d+)\)\}", str(error))
    how = f" ({'signal' if found[1] else 'exit code'} {found[2]})" if found else ""
    return Failure(f"its worker process died{how}. If memory ran out, use fewer workers.")


def _start(parent_id: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # the parent's stdout may be carrying JSON

    def follow_parent() -> None:
        # This polls, since on Windows a thread that waits to read a pipe can deadlock the loading of SciPy.
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _attempt(parcel: Parcel | None, trial: Trial, threads: int) -> Played | Failure:
    if parcel:
        _kept[:] = [parcel]
    result = attempt_packed(_kept[0], trial, threads)
    with contextlib.suppress(OSError, AttributeError):
        sys.stdout.flush()
    return result
