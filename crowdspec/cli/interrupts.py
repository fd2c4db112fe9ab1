"""Ctrl-C ends the command promptly, whatever it is doing."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

INTERRUPTED = 130
_CLEANUP_SECONDS = 1.2


def watch_for_interrupts() -> None:
    """Python raises KeyboardInterrupt only between its own steps, and a library may swallow it.

    So a second thread hears of the signal, allows a moment for cleaning up, and ends the process.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.set_wakeup_fd(told.fileno())

    def watch() -> None:
        with heard, told:
            while heard.recv(1) != bytes([signal.SIGINT]):
                pass
            time.sleep(_CLEANUP_SECONDS)
            os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def leave(code: int) -> NoReturn:
    """Exit. A solver that was left behind at a time limit is not waited for."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if code == INTERRUPTED or any(thread.name == "highs" for thread in threading.enumerate()):
        os._exit(code)
    sys.exit(code)
