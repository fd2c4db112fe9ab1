"""Ctrl-C ends the command promptly, whatever it is doing.

Python raises KeyboardInterrupt only between its own steps. A solver may hold the interpreter for minutes, or catch the
signal itself, and then no thread can help. So the work is done in a child process, and the parent only waits: it passes
Ctrl-C on, allows a moment for cleaning up, ends the child, and removes any file that was half written.
"""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path
from typing import NoReturn

from crowdspec.base.errors import CrowdspecError, Problem
from crowdspec.base.writing import partial_watcher
from crowdspec.cli import INTERRUPTED
from crowdspec.cli.output import print_failure, tell

CLEANUP_SECONDS = 0.5
STOPPED = "stopped by Ctrl-C."
_SHOW_CURSOR = "\x1b[?25h\n"


def watch_for_interrupts() -> None:
    """Returns only in the process that is to do the work."""
    if not hasattr(os, "fork"):
        return _watch_from_a_thread()
    parent_end, child_end = socket.socketpair()
    # Until each process has its handlers, signals wait.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1})
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it were ignored, the child's exit code would be lost
    try:
        child = os.fork()
    except OSError:
        _watch_from_a_thread()
    else:
        if child:
            child_end.close()
            supervisor = _Supervisor(child, parent_end)
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            supervisor.wait()
        parent_end.close()
        _obey(child_end)
    signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return None


class _Supervisor:
    def __init__(self, child: int, line: socket.socket) -> None:
        self._child, self._line = child, line
        self._heard: int | None = None
        signal.signal(signal.SIGINT, self._ask)
        signal.signal(signal.SIGALRM, self._end)
        signal.signal(signal.SIGTERM, self._end)

    def _ask(self, number: int, _: object) -> None:
        if self._heard is None:
            self._heard = number
            signal.setitimer(signal.ITIMER_REAL, CLEANUP_SECONDS)
            self._send(signal.SIGUSR1)  # SCIP would take SIGINT for itself, and the run would carry on

    def _end(self, number: int, _: object) -> None:
        self._heard = self._heard or number
        self._send(signal.SIGKILL)
        with contextlib.suppress(OSError):
            self._line.shutdown(socket.SHUT_RD)

    def _send(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._child, number)

    def wait(self) -> NoReturn:
        partial_files = b"".join(iter(lambda: self._line.recv(2**16), b"")).split(b"\0")[:-1]
        code = os.waitstatus_to_exitcode(os.waitpid(self._child, 0)[1])
        for name in partial_files:
            with contextlib.suppress(OSError):
                os.unlink(name)
        if code < 0:
            if sys.stderr.isatty():
                sys.stderr.write(_SHOW_CURSOR)
            if self._heard == signal.SIGINT:
                tell("interrupted", STOPPED)
            elif self._heard is None:
                hint = " Memory may have run out: tighten the bundle rules, or make the market smaller."
                message = f"the system ended the run with signal {-code}.{hint if -code == signal.SIGKILL else ''}"
                tell("error", message)
                print_failure(sys.argv[1:], 128 - code, [Problem("", message)])
        os._exit(128 + self._heard if self._heard else code if code >= 0 else 128 - code)


def _obey(line: socket.socket) -> None:
    """In the child: stop when told to, name each unfinished file, and do not outlive the parent."""

    def interrupt(*_: object) -> None:
        # A terminal signals both processes, and a second exception would cut the cleaning up short.
        for number in (signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    def name(partial: Path) -> None:
        line.sendall(os.fsencode(partial.absolute()) + b"\0")

    def follow_parent() -> None:
        with contextlib.suppress(OSError):
            line.recv(1)
        os._exit(INTERRUPTED)

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGUSR1, interrupt)
    partial_watcher.set(name)
    threading.Thread(target=follow_parent, daemon=True).start()


def _watch_from_a_thread() -> None:
    """Where there can be no child process, a thread hears of the signal and ends this one."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.set_wakeup_fd(told.fileno())

    def watch() -> None:
        with heard, told:
            while heard.recv(1) != bytes([signal.SIGINT]):
                pass
            time.sleep(CLEANUP_SECONDS)
            os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def leave(code: int) -> NoReturn:
    """Exit. A solver that was left behind at a time limit is not waited for."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, CrowdspecError):
            stream.flush()
    if code == INTERRUPTED or any(thread.name == "highs" for thread in threading.enumerate()):
        os._exit(code)
    with contextlib.suppress(AttributeError):  # from here on, an exception could only become a traceback
        for number in (signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # or Python's shutdown would search every library's objects for garbage
    sys.exit(code)
