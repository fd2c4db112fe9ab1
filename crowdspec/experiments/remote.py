"""The side of a trial that runs in another process. As a program, it is a local worker."""

from __future__ import annotations

import importlib.metadata
import os
import pickle
import queue
import sys
import threading
from typing import Any

from crowdspec.base.errors import InputError
from crowdspec.experiments.trials import Failure, Played, Trial, attempt
from crowdspec.spec.spec import Draft

# linopy's options and BLAS's thread count belong to the process, so a Dask worker's threads take turns.
_ONE_AT_A_TIME = threading.Lock()


def packed(draft: Draft) -> tuple[str, bytes]:
    """The draft with its files and plugins, and the version that must unpack it."""
    import cloudpickle

    try:
        return importlib.metadata.version("crowdspec"), cloudpickle.dumps(draft)
    except Exception as error:
        raise InputError.at(
            "plugins", f"cannot be sent to other processes ({error}). Install them as a package, or use one worker."
        ) from None


def attempt_packed(parcel: tuple[str, bytes], trial: Trial, threads: int) -> Played | Failure:
    version, data = parcel
    if version != (own := importlib.metadata.version("crowdspec")):
        return Failure(f"a worker has crowdspec {own}, and the client has {version}. Install the same on both.")
    try:
        draft = pickle.loads(data)
    except Exception as error:
        return Failure(f"a worker cannot load the plugins ({error}). Install them there too, or use one worker.")
    with _ONE_AT_A_TIME:
        return attempt(draft, trial, threads)


def serve() -> None:
    """Read a packed draft and then trials from stdin, and answer each. The end of stdin ends even a running trial."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a solver or a plugin prints must not join the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    parcel = requests.get()
    while True:
        result = attempt_packed(parcel, *requests.get())
        try:
            sys.stdout.flush()
            pickle.dump(result, replies)
            replies.flush()
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    serve()
