"""How kernels are compiled. Importing this loads Numba, so only files of kernels do."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Kernel], Kernel]:
    """Numba's `njit`, cached on disk where possible, and free of the GIL so that threads and Ctrl-C work."""
    options = {"nogil": True, "error_model": "numpy"} | options

    def compiled(function: Kernel) -> Kernel:
        try:
            return cast(Kernel, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # a read-only install with no writable home has nowhere to cache
            return cast(Kernel, numba.njit(**options)(function))

    return compiled
