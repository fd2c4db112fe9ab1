"""Progress as log records, for programs that have no terminal."""

import logging
import re
import time
from collections.abc import Callable

_LOG = logging.getLogger("crowdspec")
_INFO_SECONDS = 1.0


def logged(progress: Callable[[str], None] | None) -> Callable[[str], None]:
    """`progress`, with each line logged too: at INFO for a new phase and once a second, and otherwise at DEBUG."""
    last_phase, due = "", 0.0

    def say(message: str) -> None:
        nonlocal last_phase, due
        if _LOG.isEnabledFor(logging.INFO):
            phase, now = re.split(r"[\d:]", message, maxsplit=1)[0], time.monotonic()
            is_news = phase != last_phase or now >= due
            if is_news:
                last_phase, due = phase, now + _INFO_SECONDS
            _LOG.log(logging.INFO if is_news else logging.DEBUG, "%s", message)
        if progress:
            progress(message)

    return say
