"""Numba's cache on disk, made so that a damaged or full one costs time and never a result."""

import contextlib
import hashlib
import os
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

# A checksum follows each pickle, where Numba's own reader ignores it.
_MARK = b"\nsha256 "


class _CheckedFile(IndexDataCacheFile):
    """Damaged machine code would still unpickle, and would then crash or miscalculate."""

    def _dump(self, obj: Any) -> bytes:
        data: bytes = super()._dump(obj)
        return data + _MARK + hashlib.sha256(data).hexdigest().encode()

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        data, mark, checksum = stored.rpartition(_MARK)
        if mark and hashlib.sha256(data).hexdigest().encode() != checksum:
            raise pickle.UnpicklingError(f"{name} is damaged")
        return pickle.loads(stored)

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, data)
        except Exception:
            # The index is written first, and may now point at the code of an older version of the kernel.
            self.forget()
            raise

    def forget(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._index_path)


class KernelCache(FunctionCache):
    _cache_file: _CheckedFile

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFile(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            self._cache_file.forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
