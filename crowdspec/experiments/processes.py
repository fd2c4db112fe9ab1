"""Worker processes on this machine.

The standard library's pool gives up all its work when one process dies, leaves its processes behind when the parent
is killed, and runs the user's script again in each. These speak pickles over pipes, and end when their pipe closes.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from crowdspec.experiments.remote import packed
from crowdspec.experiments.trials import Failure, Played, Trial
from crowdspec.spec.spec import Draft

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Processes:
    def __init__(self, draft: Draft, count: int, threads: int) -> None:
        self._parcel, self._count, self._threads = packed(draft), count, threads
        self._started: list[subprocess.Popen[bytes]] = []
        self._closed, self._lock = False, threading.Lock()

    def run(self, trials: Sequence[Trial]) -> Iterator[tuple[int, Played | Failure]]:
        waiting = deque(enumerate(trials))
        finished: queue.SimpleQueue[tuple[int, Played | Failure]] = queue.SimpleQueue()
        for _ in range(self._count):
            threading.Thread(target=self._feed, args=(waiting, finished), daemon=True).start()
        for _ in trials:
            yield _next_of(finished)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._started:
            process.kill()
            process.wait()

    def _feed(self, waiting: deque[tuple[int, Trial]], finished: queue.SimpleQueue[Any]) -> None:
        """Keep one process busy. If it dies, its trial fails and a new process takes the next."""
        process = None
        while not self._closed:
            try:
                index, trial = waiting.popleft()
            except IndexError:
                break
            try:
                process = process or self._start()
                _send(process, (trial, self._threads))
                assert process.stdout is not None
                finished.put((index, pickle.load(process.stdout)))
            except Exception as error:
                finished.put((index, _death(_end(process)) if process else Failure.of(error)))
                process = None
        if process:
            _end(process)

    def _start(self) -> subprocess.Popen[bytes]:
        settings = dict.fromkeys(_THREAD_POOLS, str(self._threads))
        settings["PYTHONPATH"] = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        with self._lock:
            if self._closed:
                raise RuntimeError("the workers were stopped")
            # In a session of its own, a worker does not hear the terminal's Ctrl-C, which is the parent's to act on.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "crowdspec.experiments.remote"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | settings,
                start_new_session=True,
            )
            self._started.append(process)
        _send(process, self._parcel)
        return process


def _send(process: subprocess.Popen[bytes], message: object) -> None:
    assert process.stdin is not None
    with contextlib.suppress(BrokenPipeError):  # the reply that never comes tells of the death
        pickle.dump(message, process.stdin)
        process.stdin.flush()


def _end(process: subprocess.Popen[bytes]) -> int:
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        return process.wait(2)  # its own exit code says more than that of a kill
    process.kill()
    return process.wait()


def _death(code: int) -> Failure:
    how = f"signal {-code}" if code < 0 else f"exit code {code}"
    return Failure(f"its worker process died ({how}). If memory ran out, use fewer workers.")


def _next_of(finished: queue.SimpleQueue[Any]) -> Any:
    while True:
        # Where a signal reaches another thread, only a wait that ends lets this one see it.
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=0.1)
