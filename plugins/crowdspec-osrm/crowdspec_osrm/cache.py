"""Replies kept on disk. A cache that cannot be read or written costs time, and never a result."""

import contextlib
import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from crowdspec_osrm.options import LONGEST_CACHE_HOURS

_SUFFIX = ".osrm-reply"
_DIGEST_BYTES = 32


def default_folder() -> Path | None:
    """None for a user who has no home."""
    for root in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):
        if os.path.isabs(root):
            return Path(root, "crowdspec-osrm")
    return None


@dataclass
class Cache:
    """One file a request. It starts with a checksum, since a damaged digit would still read as a travel time."""

    folder: Path | None
    """None keeps nothing."""
    hours: float
    warn: Callable[[str], None]
    _writable: bool = True

    def get(self, request: str) -> bytes | None:
        if self.folder is None:
            return None
        path = self.folder / _name(request)
        try:
            if _hours_old(path) > self.hours:
                return None
            stored = path.read_bytes()
        except OSError:
            return None
        digest, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return body if digest == hashlib.sha256(body).digest() else None

    def put(self, request: str, body: bytes) -> None:
        if self.folder is None or not self._writable:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            # Only its owner can read such a file, which suits the customers' addresses in it.
            descriptor, draft = tempfile.mkstemp(_SUFFIX, dir=self.folder)
            try:
                with open(descriptor, "wb") as stream:
                    stream.write(hashlib.sha256(body).digest() + body)
                os.replace(draft, self.folder / _name(request))
            finally:
                Path(draft).unlink(missing_ok=True)
        except OSError as error:
            self._writable = False
            self.warn(
                f"cannot write to {self.folder} ({error.strerror}), so the server will be asked again next time. "
                "Name another folder, or set travel.cache_hours = 0."
            )

    def prune(self) -> None:
        """Delete the replies that no spec could still use."""
        with contextlib.suppress(OSError):
            for path in self.folder.glob(f"*{_SUFFIX}") if self.folder else ():
                if _hours_old(path) > LONGEST_CACHE_HOURS:
                    path.unlink()


def _name(request: str) -> str:
    return hashlib.sha256(request.encode()).hexdigest() + _SUFFIX


def _hours_old(path: Path) -> float:
    return abs(time.time() - path.stat().st_mtime) / 3600
