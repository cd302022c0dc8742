"""How a warning reaches the user: through the logger `evosim`, unless a sweep is gathering them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LOG = logging.getLogger("evosim")
_PREFIX = "Warning: "
_gathered = ContextVar[list[str] | None]("gathered", default=None)


def say(warning: str) -> None:
    _LOG.warning("%s%s", _PREFIX, warning)


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Hold back this thread's warnings about its input, and list them."""
    found: list[str] = []
    token = _gathered.set(found)
    try:
        yield found
    finally:
        _gathered.reset(token)


def _passes(record: logging.LogRecord) -> bool:
    found = _gathered.get()
    if found is None or record.levelno != logging.WARNING or record.module == "jit":
        return True
    found.append(record.getMessage().removeprefix(_PREFIX))
    return False


_LOG.addFilter(_passes)
