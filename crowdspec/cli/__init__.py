"""The command line. Each command is a module with `add_arguments` and `execute`, imported only when it is run.

The rest is imported inside the functions here, so that Ctrl-C during start-up gives no traceback.
"""

import gc
import os
import sys
from collections.abc import Sequence

INTERRUPTED = 130
# At Python's default, the collector walks the libraries' objects again and again while they load.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def console() -> None:
    """The installed command."""
    try:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        from crowdspec.cli.interrupts import leave, watch_for_interrupts
        from crowdspec.cli.streams import secure_streams

        secure_streams()
        watch_for_interrupts()
        leave(main())
    except KeyboardInterrupt:
        os._exit(INTERRUPTED)


def main(argv: Sequence[str] | None = None) -> int:
    from crowdspec.cli.dispatch import dispatch

    return dispatch(list(sys.argv[1:] if argv is None else argv))
