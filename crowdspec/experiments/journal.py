"""The finished cells of a sweep, each written to disk as a line when it ends, so that the sweep can resume."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crowdspec.base.errors import InputError
from crowdspec.base.writing import check_target, write_files
from crowdspec.experiments.preflight import digest

JOURNAL_VERSION = 1
_HEADER = {"format": "crowdspec sweep journal", "version": JOURNAL_VERSION}


@dataclass(frozen=True)
class CellResult:
    """What is kept of one cell."""

    status: str
    figures: dict[str, float]
    guarantees: list[str]
    warnings: list[str]
    reason: str = ""
    files: dict[str, str] = field(default_factory=dict)
    """A digest of each file that it read. A plugin may read one that is not known before the solve."""
    is_random: bool = True


class Journal:
    """Finished cells, keyed by a digest of all their inputs, so that a cell whose inputs changed is run again."""

    def __init__(self, path: Path | None, inputs: Iterable[Path] = ()) -> None:
        self._path, self._inputs = path, list(inputs)
        self._findings: dict[str, CellResult] = {}
        self._latest: dict[str, dict[str, str]] = {}
        if path is not None:
            check_target(path, self._inputs)
            if path.exists():
                self._read(path)

    def find(self, sources: dict[str, str]) -> CellResult | None:
        return self._findings.get(digest(sources))

    def changes(self, place: str, sources: dict[str, str]) -> list[str]:
        """Which of its sources differ from when the cell at this place in the grid was last finished."""
        earlier = self._latest.get(place, sources)
        changed = [name for name in sources if earlier.get(name, sources[name]) != sources[name]]
        return changed or sorted(earlier.keys() ^ sources.keys())

    def add(self, place: str, sources: dict[str, str], finding: CellResult) -> None:
        if self._path is None:
            return
        if not self._path.exists():
            write_files({self._path: json.dumps(_HEADER)}, self._inputs)
        entry = {"place": place, "sources": sources, "finding": vars(finding)}
        try:
            with self._path.open("ab") as stream:
                # The line end comes first, so that a line torn by a kill cannot spoil the next.
                stream.write(b"\n" + json.dumps(entry | {"check": digest(entry)}).encode())
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError.at(
                str(self._path), f"cannot be written: {error.strerror}. Mend that, and run again to resume."
            ) from None

    def _read(self, path: Path) -> None:
        try:
            with path.open("rb") as stream:
                if _parsed(stream.readline(1000)) != _HEADER:
                    raise InputError.at(
                        str(path), "is not a journal that this crowdspec can read. Move it, or choose another folder."
                    )
                for entry in map(_parsed, stream):
                    if entry.pop("check", None) == digest(entry):
                        self._findings[digest(entry["sources"])] = CellResult(**entry["finding"])
                        self._latest[entry["place"]] = entry["sources"]
        except OSError as error:
            raise InputError.at(str(path), f"cannot be read: {error.strerror}. Choose another folder.") from None


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}
