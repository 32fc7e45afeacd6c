"""What can go wrong with either log, and trying again."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from streamcalc.core.errors import InputError, StreamcalcError

logger = logging.getLogger(__name__)
_T = TypeVar("_T")

DEADLINE_SECONDS = 20  # for any one call, since aiokafka waits without limit on a broker that is down
_RETRY_SECONDS = 0.5


class Unreachable(StreamcalcError):
    """The log did not answer, or could not take what it was given. Trying again may work."""


class GaveUp(Unreachable):
    """It has been tried for as long as the user allows."""


class Denied(InputError):
    """An ACL is missing, which no retry mends."""

    def is_of(self, topic: str) -> bool:
        return topic in str(self).replace(",", " ").replace(":", " ").split()


class InputLost(StreamcalcError):
    """The log no longer has what is needed."""


class TooLarge(StreamcalcError):
    """A record is over its topic's limit."""


async def persist(
    attempt: Callable[[], Awaitable[_T]],
    patience: float,
    passing: tuple[type[BaseException], ...],
    words_for: Callable[[BaseException], str],
) -> _T:
    """Repeats `attempt` until `patience` seconds after it first meets a `passing` error."""
    deadline = None
    while True:
        try:
            return await attempt()
        except GaveUp:
            raise
        except passing as error:
            trouble = words_for(error)
            if deadline is None:
                deadline = time.monotonic() + patience
                logger.info("%s; trying for %g seconds", trouble, patience)
            if time.monotonic() >= deadline:
                raise GaveUp(trouble) from error
        await asyncio.sleep(_RETRY_SECONDS)
