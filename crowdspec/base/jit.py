"""How kernels are compiled. Numba is loaded when the first one is defined, not on import."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from crowdspec.base.clock import compilation_watcher

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Kernel], Kernel]:
    """Numba's `njit`, cached on disk where possible, and free of the GIL so that threads and Ctrl-C work.

    Write `@kernel()`, with any of `njit`'s options. Compiling does not count against the time limit. Using the
    decorator loads Numba, so keep kernels in a module that is imported only when a solve needs it.
    """
    from crowdspec.base.kernel_cache import KernelCache

    njit = _load_njit()
    options = {"nogil": True, "error_model": "numpy"} | options

    def compiled(function: Kernel) -> Kernel:
        dispatcher = njit(**options)(function)
        # A read-only install with no writable home has nowhere to cache.
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = KernelCache(function)  # where `cache=True` puts Numba's own
        return cast(Kernel, dispatcher)

    return compiled


@functools.cache
def _load_njit() -> Any:
    import numba
    from numba.core import event

    class CompilationListener(event.Listener):
        """Passes Numba's events to the run, if any, on whose behalf this thread works."""

        def on_start(self, _: event.Event) -> None:
            if watcher := compilation_watcher.get():
                watcher(True)

        def on_end(self, _: event.Event) -> None:
            if watcher := compilation_watcher.get():
                watcher(False)

    event.register("numba:compile", CompilationListener())
    return numba.njit
