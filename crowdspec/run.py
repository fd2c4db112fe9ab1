"""The circumstances of one solve: its deadline, cores, progress, warnings and plugins."""

import contextlib
import contextvars
import copy
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from pydantic import Field

from crowdspec.base.cancellation import Cancellation
from crowdspec.base.clock import Clock, compilation_watcher
from crowdspec.base.docs import documented
from crowdspec.base.errors import Problem, Problems
from crowdspec.base.options import Options, Positive
from crowdspec.registry import Registry

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str], None]


@documented
class SolverOptions(Options):
    """How hard to work, and with what."""

    name: str = "highs"
    """Any installed solver that linopy knows."""
    time_limit: Positive | None = None
    """Seconds for the whole run. The first run's compilation is not counted."""
    gap: float = Field(0.0, ge=0, le=1)
    """The relative gap between value and bound at which to stop."""
    threads: int | None = Field(None, ge=1, le=1024)
    """How many cores to use; by default, all. The result does not depend on it."""


class Run:
    """What a mechanism is given beside the market. The clock starts when it is made."""

    def __init__(
        self, solver: SolverOptions | None = None, registry: Registry | None = None, progress: Progress | None = None
    ) -> None:
        self.solver = solver or SolverOptions()
        """The spec's `[solver]`: `name`, `time_limit`, `gap` and `threads`."""
        self._registry = registry
        self.problems = Problems()
        """Where warnings gather. Pass it to anything that takes a `Problems`."""
        self.cancellation = Cancellation()
        """Shared with every copy of this run. This is internal, and may change."""
        self.stop = self.cancellation.flag()
        """For kernels to poll: `map` sets it to 1 when time is up or the work is abandoned."""
        self.records: list[Any] | None = None
        """Where the engine notes its answers during a solve. This is internal, and may change."""
        self._progress = progress
        self._clock = Clock()
        self._deadline = self.solver.time_limit or math.inf
        self._remembered: dict[str, tuple[Sequence[object], Any]] = {}

    @property
    def registry(self) -> Registry:
        """The loaded plugins. Its class is internal, and may change."""
        self._registry = self._registry or Registry()
        return self._registry

    @registry.setter
    def registry(self, registry: Registry) -> None:
        self._registry = registry

    @property
    def elapsed(self) -> float:
        """Seconds since the run began, not counting compilation."""
        return self._clock.elapsed()

    @property
    def remaining(self) -> float:
        """Seconds left; infinite without a time limit."""
        return 0.0 if self.cancellation.is_set else max(0.0, self._deadline - self.elapsed)

    @property
    def expired(self) -> bool:
        """Whether to stop now: time is up, or the work was abandoned."""
        return bool(self.stop[0]) or self.remaining == 0

    @property
    def threads(self) -> int:
        """How many cores to use."""
        return self.solver.threads or available_cores()

    @property
    def warnings(self) -> list[Problem]:
        """The warnings so far, which the result will carry."""
        return self.problems.warnings

    def warn(self, where: str, message: str) -> None:
        """Add a warning to the result. `where` is a place in the input, as `Market.where` gives it."""
        self.problems.warn(where, message)

    def progress(self, message: str) -> None:
        """Say what is being done. It is cheap: the display decides how often to show it."""
        if self._progress:
            self._progress(message)

    def portion(self, share: float = 1.0, *, gap: float | None = None, quiet: bool = False) -> "Run":
        """This run with only a share of the time that is left, its own `stop` flag, and perhaps another gap."""
        part = copy.copy(self)
        part.stop = self.cancellation.flag()
        part._deadline = self.elapsed + share * self.remaining
        if quiet:
            part._progress = None
        if gap is not None:
            part.solver = self.solver.model_copy(update={"gap": gap})
        return part

    def again(self, *, quiet: bool = True) -> "Run":
        """A run for another solve, with a fresh clock and no warnings. It shares the cache behind `recall`."""
        fresh = Run(self.solver, self.registry, None if quiet else self._progress)
        fresh._remembered = self._remembered
        fresh.cancellation, fresh.stop = self.cancellation, self.cancellation.flag()
        return fresh

    def recall(self, name: str, inputs: Sequence[object]) -> Any:
        """What was last remembered under `name`, if it came from these very objects; otherwise None."""
        known, value = self._remembered.get(name, ((), None))
        return value if len(known) == len(inputs) and all(a is b for a, b in zip(known, inputs, strict=True)) else None

    def remember(self, name: str, inputs: Sequence[object], value: object) -> None:
        """Keep a value for `recall`, for as long as it is asked for with these same input objects."""
        self._remembered[name] = (inputs, value)

    @contextlib.contextmanager
    def watching_compilation(self) -> Iterator[None]:
        """Within this, compilation is announced and stops the clock."""
        token = compilation_watcher.set(self._on_compilation)
        try:
            yield
        finally:
            compilation_watcher.reset(token)

    def _on_compilation(self, started: bool) -> None:
        if started:
            self._clock.pause()
            self.progress("Compiling (only on the first run)")
        else:
            self._clock.resume()

    def call(self, work: Callable[[], Result]) -> Result:
        """Do one long piece of compiled work, so that the deadline and Ctrl-C reach it through `stop`."""
        [result] = self.map(lambda _: work(), [None])
        return result

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply `work` on all cores, and yield the results in order. Leaving early sets `stop` for good."""
        pool = ThreadPoolExecutor(self.threads)
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(contextvars.copy_context().run, work, item))
                if len(waiting) > 8 * self.threads:
                    yield self._result(waiting.popleft())
            while waiting:
                yield self._result(waiting.popleft())
        except BaseException as error:
            self.stop[0] = 1
            if isinstance(error, KeyboardInterrupt):  # the threads may be at work on copies, with flags of their own
                self.cancellation.set()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _result(self, future: Future[Result]) -> Result:
        while True:
            if self.cancellation.is_set:
                raise CancelledError
            if self.expired:
                self.stop[0] = 1
            if wait([future], timeout=0.05).done:
                return future.result()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
