"""Warnings that come up while a scenario is being read."""

import logging
from functools import lru_cache


@lru_cache(256)  # a sweep would say it for every run
def warn(doubt: str) -> None:
    logging.getLogger("evosim").warning("Warning: %s", doubt)
