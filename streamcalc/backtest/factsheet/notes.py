"""All that a reader of the factsheet should be warned of."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from streamcalc.backtest.run import Backtest
from streamcalc.backtest.track_record import TrackRecord

_MOST_OF_A_CAUSE = 5  # notices; a long history can have one for each day


class _Keeper(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.kept: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.kept.append(record.getMessage())


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """A list that gains each warning that this thread logs, such as those of the files' readers."""
    logger = logging.getLogger("streamcalc")
    logger.addHandler(keeper := _Keeper())
    try:
        yield keeper.kept
    finally:
        logger.removeHandler(keeper)


def notes(test: Backtest, warnings: Iterable[str]) -> list[str]:
    """The gravest first. Those about a parent begin with its name."""
    told = list(_of_the_days(test.record))
    if test.rejected:
        told.append(f"Events that were rejected: {test.rejected:,}. The rejects give the reasons.")
    told += dict.fromkeys((*warnings, *test.warnings))
    told += _notices(test.record)
    for name, record in test.records.items():
        if name != test.name:
            told += (f"{name}: {line}" for line in (*_of_the_days(record), *_notices(record)))
    return told


def _of_the_days(record: TrackRecord) -> Iterator[str]:
    if days := record.days_without_a_close:
        yield f"Days without a close, as the family was held or unpriced: {len(days):,}, from {min(days)}."
    if reasons := record.indicative:
        first = min(reasons)
        yield (
            f"Days with an indicative close: {len(reasons):,}, from {first} ({reasons[first]}). "
            "levels.jsonl has the reasons."
        )


def _notices(record: TrackRecord) -> Iterator[str]:
    by_cause = defaultdict(list)
    for (day, reason), cause in record.notices.items():
        by_cause[cause].append(f"Notice of {day}: {reason}")
    for cause, lines in by_cause.items():
        yield from lines[:_MOST_OF_A_CAUSE]
        if more := len(lines[_MOST_OF_A_CAUSE:]):
            yield f"Further notices of the cause {cause}: {more:,}. levels.jsonl has them all."
