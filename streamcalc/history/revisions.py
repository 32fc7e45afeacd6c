"""Which close of a date stands: the one with the highest revision, in whatever order they came."""

import datetime as dt
from collections.abc import Iterable
from operator import attrgetter
from typing import Protocol, TypeVar


class _Revised(Protocol):
    @property
    def date(self) -> dt.date: ...

    @property
    def revision(self) -> int: ...


_Close = TypeVar("_Close", bound=_Revised)


def latest_revisions(closes: Iterable[_Close]) -> list[_Close]:
    """Of one index, oldest first."""
    return list({one.date: one for one in sorted(closes, key=attrgetter("date", "revision"))}.values())
