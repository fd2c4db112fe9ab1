"""Standard streams that survive a closed pipe, a full disk and a terminal without Unicode."""

import codecs
import errno
import io
import os
import sys
from typing import Any

from crowdspec.base.errors import InputError

_IN_ASCII = str.maketrans({"·": "-", "×": "x", "…": "...", "±": "+/-", "−": "-", "–": "-", "≥": ">=", "≤": "<="})
_ERRORS = "crowdspec.ascii"


class _Outlet(io.FileIO):
    """After a failure it drops what it is given. A reader that has left, such as `head`, changes no exit code."""

    has_failed = False

    def write(self, data: Any) -> int:
        try:
            if not self.has_failed:
                return super().write(data)
        except OSError as error:
            self.has_failed = True
            if self.fileno() == 1 and not _is_closed_pipe(error):
                raise InputError.at("stdout", f"cannot be written: {error.strerror}. Send it elsewhere.") from None
        return len(data)


def _is_closed_pipe(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


def secure_streams() -> None:
    codecs.register_error(_ERRORS, _spelt_in_ascii)
    for name, number in (("stdout", 1), ("stderr", 2)):
        stream = getattr(sys, name)
        if stream is None:  # closed by the shell, so the next file to be opened would take its number
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
        if stream is None or not stream.isatty():
            outlet = io.BufferedWriter(_Outlet(number, "w", closefd=False))
            stream = io.TextIOWrapper(outlet, getattr(stream, "encoding", "utf-8"), line_buffering=True)
            setattr(sys, name, stream)
        stream.reconfigure(errors=_ERRORS)


def _spelt_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Other characters are escaped, so that two ids never look alike."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end
