"""The one door through which a spec's files are read."""

import os
from dataclasses import dataclass, field
from pathlib import Path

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

    def path(self, name: str) -> Path:
        """Where a name points. Use `read` to open it, so that workers get the file too."""
        return self.folder / os.path.expanduser(name)

    @property
    def inputs(self) -> list[Path]:
        """Every file that was read or named, which no output may overwrite."""
        return [self.path(name) for name in dict.fromkeys([*self.contents, *self.named])]

    def read(self, name: str, *, where: str = "", most: int = TABLE_BYTES) -> bytes:
        """The bytes of the file `name`. `where` is the place that names it, for messages."""
        if name not in self.contents:
            self.contents[name] = self._from_disk(name, where, most)
        return self.contents[name]

    def _from_disk(self, name: str, where: str, most: int) -> bytes:
        path = self.path(name)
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


def _hint(path: Path) -> str:
    try:
        match = nearest(path.name, os.listdir(path.parent)[:2000], cutoff=0.8)
    except OSError:
        match = None
    return f"Did you mean {match!r}?" if match else "Check the path; paths in a spec are relative to the spec file."
