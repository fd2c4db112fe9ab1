"""The clock of a run, which stands still while kernels compile.

An abandoned compilation is never cached, so a time limit shorter than it would fail on every run.
"""

import time
from collections.abc import Callable
from contextvars import ContextVar

compilation_watcher: ContextVar[Callable[[bool], None] | None] = ContextVar("compilation_watcher", default=None)
"""Told True when Numba starts on a function, and False when it is done."""


class Clock:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._paused_at = self._started
        self._pauses = 0

    def elapsed(self) -> float:
        return (self._paused_at if self._pauses else time.monotonic()) - self._started

    def pause(self) -> None:
        if not self._pauses:
            self._paused_at = time.monotonic()
        self._pauses += 1

    def resume(self) -> None:
        if self._pauses == 1:
            self._started += time.monotonic() - self._paused_at
        self._pauses -= 1
