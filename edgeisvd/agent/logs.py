"""The agent's log: one line a record, and repeated trouble at a limited rate."""

import logging
import time

from edgeisvd._text import one_line

QUIET_SECONDS = 60.0


class RateLimit(logging.Filter):
    """Lets one record of each `kind` through a minute, and counts the rest into the next."""

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[str, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        held = 0
        if kind := getattr(record, "kind", None):
            quiet_until, held = self._kinds.get(kind, (0.0, 0))
            if (now := time.monotonic()) < quiet_until:
                self._kinds[kind] = quiet_until, held + 1
                return False
            self._kinds[kind] = now + QUIET_SECONDS, 0
        more = f" (and {held} more like it)" if held else ""
        record.msg, record.args = one_line(record.getMessage()) + more, None
        return True


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.raiseExceptions = False  # a full disk may take the log too
    logger = logging.getLogger("edgeisvd")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
