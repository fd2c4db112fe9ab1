"""The one door through which a spec's files are read."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crowdspec.base.errors import InputError, nearest
from crowdspec.base.limits import TABLE_BYTES


@dataclass
class Files:
    """Reads files relative to a folder, and keeps what it read.

    The kept bytes travel with a pickled spec, so a worker needs no shared disk. They also tell which paths are
    inputs, and whether those have changed.
    """

    folder: Path
    """What relative names start from: the spec's folder."""
    contents: dict[str, bytes] = field(default_factory=dict)
    """The bytes of each file that was read, by the name that it was asked for."""
    named: list[str] = field(default_factory=list)
    """Files that the spec names, read or not. Another scenario's tables are inputs too."""
    allowed: bool = True
    """False refuses every name, for a spec that came from a stranger."""

    def path(self, name: str, *, where: str = "") -> Path:
        """Where a name points. Use `read` to open it, so that workers get the file too."""
        if not self.allowed:
            raise InputError.at(where, f"{name[:200]!r} is a path, and no file may be used here. Give the data inline.")
        return self.folder / os.path.expanduser(name)

    @property
    def inputs(self) -> list[Path]:
        """Every file that was read or named, which no output may overwrite."""
        return [self.folder / os.path.expanduser(name) for name in dict.fromkeys([*self.contents, *self.named])]

    def read(self, name: str, *, where: str = "", most: int = TABLE_BYTES) -> bytes:
        """The bytes of the file `name`. `where` is the place that names it, for messages."""
        if name not in self.contents:
            self.contents[name] = self._from_disk(name, where, most)
        return self.contents[name]

    def __getstate__(self) -> dict[str, Any]:
        # A path's class belongs to its system, and a worker on another could not make one.
        return vars(self) | {"folder": str(self.folder)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, folder=Path(state["folder"]))

    def _from_disk(self, name: str, where: str, most: int) -> bytes:
        path = self.path(name, where=where)
        too_large = InputError.at(where, f"{name} is over the limit of {most // 2**20} MB. Cut it to the rows needed.")
        try:
            if (size := path.stat().st_size) > most:
                raise too_large
            blocks: list[bytes] = []
            total = 0
            with path.open("rb") as stream:
                # A pipe or a device reports no size, so the limit is also checked while reading.
                while block := stream.read(2**20 if blocks else size + 1):
                    blocks.append(block)
                    if (total := total + len(block)) > most:
                        raise too_large
        except FileNotFoundError:
            raise InputError.at(where, f"there is no file {name!r} (looked for {path}). {_hint(path)}") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError.at(where, f"cannot read {name!r}: {reason}. Name a readable file.") from None
        return b"".join(blocks)


def read_again(files: Files, names: Iterable[str]) -> list[str]:
    """Bring the kept bytes up to date, and give the names that are gone. A pipe can be read only once, so it stays."""
    gone = []
    for name in names:
        # A file's size and time can both survive an edit, and reading is quick beside parsing.
        if os.path.isfile(files.path(name)):
            files.contents[name] = files._from_disk(name, "", max(TABLE_BYTES, len(files.contents[name])))
        elif not os.path.exists(files.path(name)):
            gone.append(name)
    return gone


def digests(files: Files, names: Iterable[str]) -> dict[str, str]:
    """Of files that have been read."""
    return {name: hashlib.sha256(files.contents[name]).hexdigest()[:32] for name in sorted(names)}


def _hint(path: Path) -> str:
    try:
        match = nearest(path.name, os.listdir(path.parent)[:2000], cutoff=0.8)
    except OSError:
        match = None
    return f"Did you mean {match!r}?" if match else "Check the path; paths in a spec are relative to the spec file."
