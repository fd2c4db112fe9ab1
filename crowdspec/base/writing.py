"""Output files: whole or not at all, never over an input, and safe to open in a spreadsheet."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from crowdspec.base.errors import InputError

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")

partial_watcher: ContextVar[Callable[[Path], None] | None] = ContextVar("partial_watcher", default=None)
"""Told of each temporary file before it is made, so that it can be removed even if this process is killed."""


def check_target(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a path that cannot or must not be written. Call it before long work, so that none is lost."""
    try:
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError.at(
                str(path), "is an input of this run, and will not be overwritten. Write somewhere else."
            )
        if path.exists() and not path.is_file():
            raise InputError.at(str(path), "is not a regular file. Give the name of a file to write.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError.at(str(path), f"cannot be written: {folder} is not a writable folder. Write somewhere else.")


@contextlib.contextmanager
def whole_file(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A temporary path with the same suffix, which takes the place of `path` if the block ends well."""
    with _temporary_for(path, inputs) as partial:
        yield partial
        _force_to_disk(partial)


def write_files(contents: Mapping[Path, str], inputs: Iterable[Path] = ()) -> None:
    """Write text files as a set: none is replaced until all have been written."""
    inputs = list(inputs)
    with contextlib.ExitStack() as stack:
        for path, text in contents.items():
            partial = stack.enter_context(_temporary_for(path, inputs))
            partial.write_text(text, encoding="utf-8", newline="")
            _force_to_disk(partial)


@contextlib.contextmanager
def _temporary_for(path: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    check_target(path, inputs)
    partial = path.with_name(f".{os.urandom(6).hex()}.partial{path.suffix}")
    try:
        if watcher := partial_watcher.get():
            watcher(partial)
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _force_to_disk(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_defused, header))
    writer.writerows([_defused(cell) for cell in row] for row in rows)
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    return text if text.isascii() else "\ufeff" + text


def _defused(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unwritable(path: Path, error: Exception) -> InputError:
    return InputError.at(
        str(path), f"cannot be written: {getattr(error, 'strerror', None) or error}. Write somewhere else."
    )
