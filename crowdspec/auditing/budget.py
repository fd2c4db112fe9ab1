"""The time that an audit has, shared out among its solves."""

import contextlib
import math
import time
from collections.abc import Iterator

from crowdspec.base.errors import NoSolutionError
from crowdspec.run import Progress, Run

# A mechanism gives its phases shares of its time, so a solve may stop one of them well before its own limit.
_SAFE_SHARE = 0.5
_LEAST_SECONDS = 1e-3


class OutOfTimeError(Exception):
    """The current phase of the audit has used its time."""


class TimeBudget:
    """Seconds, without those spent compiling."""

    def __init__(self, seconds: float | None, progress: Progress | None = None) -> None:
        self.progress: Progress = progress or (lambda _: None)
        self.cut_short = False
        """Whether a time limit stopped any work, so that the same seed may give another report."""
        self._zero = time.monotonic()
        self._deadline = seconds or math.inf

    @property
    def remaining(self) -> float:
        return max(0.0, self._deadline - self._elapsed())

    def check(self) -> None:
        if self.remaining < _LEAST_SECONDS:
            raise OutOfTimeError

    @contextlib.contextmanager
    def phase(self, share: float) -> Iterator[None]:
        """Work that may take this share of the time left, and simply ends when that is gone."""
        outer = self._deadline
        self._deadline = self._elapsed() + share * self.remaining
        try:
            yield
        except OutOfTimeError:
            self.cut_short = True
        finally:
            self._deadline = outer

    @contextlib.contextmanager
    def solving(self, run: Run) -> Iterator[Run]:
        """A fresh run with the caches of `run`. Raises `OutOfTimeError` if this budget may have cut its solve short."""
        self.check()
        remaining, template = max(self.remaining, _LEAST_SECONDS), run.portion()
        is_ours = remaining < (run.solver.time_limit or math.inf)
        if is_ours:
            template.solver = run.solver.model_copy(update={"time_limit": remaining})
        started, fresh = time.monotonic(), template.again()
        try:
            with fresh.watching_compilation():
                yield fresh
        except NoSolutionError:
            if is_ours and fresh.elapsed > _SAFE_SHARE * remaining:
                raise OutOfTimeError from None
            raise
        finally:
            self._zero += max(0.0, time.monotonic() - started - fresh.elapsed)
            self.cut_short |= fresh.elapsed > _SAFE_SHARE * (fresh.solver.time_limit or math.inf)
        if is_ours and fresh.expired:
            raise OutOfTimeError

    def _elapsed(self) -> float:
        return time.monotonic() - self._zero
