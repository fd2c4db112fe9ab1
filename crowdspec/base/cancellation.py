"""One switch that stops a run and every copy of it."""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from concurrent.futures import CancelledError

import numpy as np
from numpy.typing import NDArray

_POLL_SECONDS = 0.05


class Cancellation:
    def __init__(self) -> None:
        self.is_set = False
        self._flags: weakref.WeakValueDictionary[int, NDArray[np.int32]] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def flag(self) -> NDArray[np.int32]:
        """A new flag for kernels to poll. Its owner may raise it alone, and `set` raises them all."""
        with self._lock:
            flag = np.full(1, self.is_set, np.int32)
            self._flags[id(flag)] = flag
        return flag

    def set(self) -> None:
        with self._lock:
            self.is_set = True
            for flag in list(self._flags.values()):
                flag[0] = 1

    @contextlib.contextmanager
    def on(self, event: threading.Event | None) -> Iterator[None]:
        """Cancel the block's work when the event is set, and what it leaves running if it fails.

        A step that was told to stop may return anything, so a cancelled block gives neither its answer nor its error.
        """
        ended = threading.Event()

        def watch(event: threading.Event) -> None:
            while not ended.wait(_POLL_SECONDS):
                if event.is_set():
                    return self.set()
            return None

        def check() -> None:
            if self.is_set or (event is not None and event.is_set()):
                raise CancelledError("the solve was cancelled") from None

        if event is not None:
            threading.Thread(target=watch, args=[event], name="cancel", daemon=True).start()
        try:
            check()
            try:
                yield
            except Exception:
                check()
                raise
            check()
        except BaseException:
            self.set()
            raise
        finally:
            ended.set()
